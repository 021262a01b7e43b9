#include "master/etcd/candidate.h"

#include <fmt/core.h>

#include "fuseecore/cluster/control.h"
#include "fuseecore/cluster/peer_server.h"
#include "fuseecore/cluster/secret.h"
#include "fuseecore/runtime/files.h"
#include "fuseecore/runtime/finally.h"
#include "fuseecore/runtime/log.h"
#include "fuseecore/runtime/signals.h"
#include "master/etcd/store.h"

namespace fusee::etcd {
namespace {

constexpr Micros kTermCheckPause = std::chrono::milliseconds(50);

class Candidate {
 public:
  Candidate(EventLoop& loop, const MasterOptions& master, const Options& etcd)
      : loop_(loop),
        master_(master),
        etcd_(etcd),
        fresh_(ClusterState::fresh(master.settings, random_word(), random_word())),
        timing_(fresh_.view.lease()),
        client_(etcd, timing_.request_limit),
        stop_(loop),
        address_(listen_once()),
        election_(etcd, timing_, address_.to_string()) {}

  void run() {
    check_settings_early();
    while (!stop_.triggered()) {
      const Term term = stand_by();
      if (stop_.triggered()) return;
      try {
        lead(term);
      } catch (const Unavailable& error) {
        log_warning(std::string("no longer leading: ") + error.what());
      }
      election_.resign(term);
    }
  }

 private:
  Endpoint listen_once() {
    return Listener(loop_, {master_.bind, master_.port.value_or(kDefaultMasterPort)}).local();
  }

  std::optional<ClusterState> load(Store& store) const {
    std::optional<ClusterState> stored = store.load();
    if (stored) {
      require_same_settings(stored->view.settings, master_, "the etcd key " + etcd_.state_key());
    }
    return stored;
  }

  // So that wrong flags show now, and not on the day that this master is needed.
  void check_settings_early() {
    try {
      Store store(client_, etcd_, election_, Term::none);
      load(store);
    } catch (const Unavailable&) {
      // They are checked again before it leads.
    }
  }

  Term stand_by() {
    Listener listener(loop_, address_);
    if (!master_.address_file.empty()) {
      replace_file(master_.address_file, address_.to_string() + "\n", /*durable=*/false);
    }
    log_info("standing by on " + address_.to_string());
    PeerServer peers(loop_, std::move(listener), Service::master, master_.secret,
                     [this](Socket& socket) { refuse(socket); });
    Term term = Term::none;
    while (term == Term::none && !stop_.wait_for(kTermCheckPause)) term = election_.term();
    peers.stop();
    return term;
  }

  void refuse(Socket& socket) {
    socket.set_time_limit(kHandshakeLimit);
    if (!receive_message(socket, kMaxRequestBytes)) return;
    const Refusal refusal{
        fmt::format("the master at {} stands by: {}", address_.to_string(), election_.obstacle()),
        /*temporary=*/true};
    if (!send_message(socket, encode(ControlReply(refusal)))) socket.shutdown();
  }

  // Returns only after a signal.
  void lead(Term term) {
    StopSignal ended(loop_);
    Store store(client_, etcd_, election_, term);
    const std::optional<ClusterState> stored = load(store);
    if (!stored) store.store(fresh_);
    const ClusterState& state = stored ? *stored : fresh_;
    Listener listener(loop_, address_);
    log_info(
        fmt::format("leading cluster {:016x} on {}", state.view.cluster_id, address_.to_string()));

    // The server checks the term whenever it speaks; this is for one that has nobody to speak to,
    // and for a signal that came just before `ended` began to listen.
    FiberGroup watcher(loop_);
    watcher.spawn([&] {
      while (!ended.wait_for(kTermCheckPause)) {
        if (stop_.triggered() || !store.in_charge()) ended.trigger();
      }
    });
    run_finally(
        [&] { serve_cluster(loop_, ended, store, state, std::move(listener), master_.secret); },
        [&] {
          ended.trigger();
          watcher.join();
        });
    if (!stop_.triggered()) throw Unavailable("its lease in etcd was not renewed in time");
  }

  EventLoop& loop_;
  const MasterOptions& master_;
  const Options& etcd_;
  const ClusterState fresh_;
  const Timing timing_;
  Client client_;
  StopSignal stop_;
  const Endpoint address_;
  Election election_;
};

}  // namespace

void run_candidate(const MasterOptions& master, const Options& etcd) {
  EventLoop loop;
  loop.run([&] { Candidate(loop, master, etcd).run(); });
}

}  // namespace fusee::etcd
