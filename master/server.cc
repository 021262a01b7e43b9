#include "master/server.h"

#include <fmt/core.h>

#include <array>
#include <deque>
#include <map>

#include "fuseecore/cluster/control.h"
#include "fuseecore/cluster/peer_server.h"
#include "fuseecore/cluster/secret.h"
#include "fuseecore/runtime/files.h"
#include "fuseecore/runtime/finally.h"
#include "fuseecore/runtime/log.h"
#include "fuseecore/runtime/signals.h"
#include "master/master.h"
#include "master/state_file.h"

namespace fusee {
namespace {

// Members have at most two requests open, so a longer queue means a peer that does not read.
constexpr size_t kMaxQueuedReplies = 8;
constexpr Micros kIdleWait = std::chrono::hours(1);

// Gives the state machine its sockets, its clock and its disk.
class Server {
 public:
  Server(EventLoop& loop, StopSignal& stop, StateStore& store, ClusterState state,
         Listener listener, const std::string& secret)
      : loop_(loop),
        stop_(stop),
        store_(store),
        master_(std::move(state), loop.now()),
        deadline_moved_(loop),
        peers_(loop, std::move(listener), Service::master, secret,
               [this](Socket& socket) { serve(socket); }) {}

  void run() {
    FiberGroup timer(loop_);
    timer.spawn([this] { keep_time(); });
    stop_.wait();
    deadline_moved_.notify_all();
    timer.join();
    peers_.stop();
    if (failure_) std::rethrow_exception(failure_);
  }

 private:
  struct Outbox {
    Socket& socket;
    Condition changed;
    std::deque<std::string> replies;
    bool closed = false;
  };

  void keep_time() {
    while (!stop_.triggered()) {
      const auto next = [this] { return master_.next_deadline().value_or(Micros::max()); };
      const Micros deadline = std::min(next(), loop_.now() + kIdleWait);
      deadline_moved_.wait_for(deadline - loop_.now(),
                               [&] { return stop_.triggered() || next() < deadline; });
      apply(master_.tick(loop_.now()));
    }
  }

  void serve(Socket& socket) {
    const auto id = static_cast<ConnectionId>(++connection_count_);
    Outbox outbox{socket, Condition(loop_)};
    FiberGroup writer(loop_);
    writer.spawn([&] { send_replies(outbox); });
    outboxes_[id] = &outbox;
    run_finally(
        [&] {
          while (const auto text = receive_message(socket, kMaxRequestBytes)) {
            apply(master_.receive(loop_.now(), id, decode_request(*text)));
            loop_.yield();
          }
        },
        [&] {
          outboxes_.erase(id);
          apply(master_.disconnect(loop_.now(), id));
          outbox.closed = true;
          outbox.changed.notify_all();
          socket.shutdown();
          writer.join();
        });
  }

  static void send_replies(Outbox& outbox) {
    while (true) {
      outbox.changed.wait([&] { return outbox.closed || !outbox.replies.empty(); });
      if (outbox.closed || !send_message(outbox.socket, outbox.replies.front())) return;
      outbox.replies.pop_front();
    }
  }

  void apply(const Master::Effects& effects) {
    if (!store_.in_charge()) stop_.trigger();
    // The connections that a stopping master closes are not failures of their members.
    if (stop_.triggered() || (effects.state_changed && !store())) return;
    for (const std::string& event : effects.events) log_info(event);
    // One call's renewals all carry the same view, with its map or without.
    std::array<std::string, 2> views;
    const auto encode_once = [&](const ControlReply& reply) {
      const auto* renewed = std::get_if<Renewed>(&reply);
      if (renewed == nullptr || !renewed->view) return encode(reply);
      std::string& text = views[renewed->same_map ? 1 : 0];
      if (text.empty()) text = encode(reply);
      return text;
    };
    for (const auto& [id, reply] : effects.replies) {
      const auto found = outboxes_.find(id);
      if (found == outboxes_.end()) continue;
      Outbox& outbox = *found->second;
      if (outbox.replies.size() >= kMaxQueuedReplies) outbox.socket.shutdown();
      outbox.replies.push_back(encode_once(reply));
      outbox.changed.notify_all();
    }
    deadline_moved_.notify_all();
  }

  // A master that cannot remember a decision must not announce it, nor any later one.
  bool store() {
    try {
      store_.store(master_.state());
    } catch (const std::exception&) {
      failure_ = std::current_exception();
      stop_.trigger();
    }
    return !failure_;
  }

  EventLoop& loop_;
  StopSignal& stop_;
  StateStore& store_;
  Master master_;
  Condition deadline_moved_;
  uint64_t connection_count_ = 0;
  std::map<ConnectionId, Outbox*> outboxes_;
  std::exception_ptr failure_;
  PeerServer peers_;
};

}  // namespace

void require_same_settings(const ClusterSettings& stored, const MasterOptions& options,
                           const std::string& place) {
  if (stored == options.settings) return;
  throw std::runtime_error(fmt::format(
      "{} describes a cluster with --fabric {} --memnodes {} --replicas {} --lease-ms {}; pass "
      "those flags to take it back, or remove it to start a new cluster",
      place, to_string(stored.fabric), stored.memnodes, stored.replicas, stored.lease_ms));
}

void serve_cluster(EventLoop& loop, StopSignal& stop, StateStore& store, ClusterState state,
                   Listener listener, const std::string& secret) {
  Server(loop, stop, store, std::move(state), std::move(listener), secret).run();
}

void run_master(const MasterOptions& options) {
  ClusterState state = ClusterState::fresh(options.settings, random_word(), random_word());
  uint16_t port = options.port.value_or(kDefaultMasterPort);
  StateFile file(options.state_file);
  const std::optional<ClusterState> stored = file.load();
  if (stored) {
    require_same_settings(stored->view.settings, options, options.state_file);
    state = *stored;
    if (options.port.value_or(0) == 0) port = file.port();
  }

  EventLoop loop;
  loop.run([&] {
    StopSignal stop(loop);
    Listener listener(loop, {options.bind, port});
    const Endpoint address = listener.local();
    file.set_port(address.port);
    file.store(state);
    if (!options.address_file.empty()) {
      replace_file(options.address_file, address.to_string() + "\n", /*durable=*/false);
    }
    log_info(fmt::format("{} cluster {:016x}, listening on {}", stored ? "took back" : "started",
                         state.view.cluster_id, address.to_string()));
    serve_cluster(loop, stop, file, std::move(state), std::move(listener), options.secret);
  });
}

}  // namespace fusee
