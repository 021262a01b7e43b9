#include "fuseecore/cluster/session.h"

#include <algorithm>
#include <optional>

#include "fuseecore/cluster/membership.h"
#include "fuseecore/cluster/node_links.h"
#include "fuseecore/runtime/finally.h"
#include "fuseecore/runtime/log.h"
#include "fuseecore/runtime/sync.h"

namespace fusee {
namespace {

constexpr int kPlanWaitLeases = 3;

// Longer than the master waits for a last replica, and short enough that a gateway which alone has
// lost a node ends before the requests that wait for its open writes give up.
Micros silence_limit(const View& view) {
  return std::max<Micros>(5 * view.lease(), std::chrono::seconds(5));
}

}  // namespace

// One fiber passes what the master says on to the links and the client.
struct Session::State {
  State(EventLoop& event_loop, const SessionOptions& session_options)
      : loop(event_loop),
        options(session_options),
        membership(
            loop,
            {options.master, options.secret,
             Profile{.role = Role::gateway, .label = options.label, .address = options.address},
             options.join_limit}),
        changed(loop),
        relay(loop) {}

  void start() {
    while (!(first_view = membership.standing().view)) membership.wait_for_news();
    const LinkOptions link_options{options.secret, first_view->cluster_id, membership.id(),
                                   options.rdma, silence_limit(*first_view)};
    links.emplace(loop, first_view->settings.fabric, link_options,
                  [this] { membership.interrupt(); });
    relay.spawn([this] {
      try {
        for (; !ending && !breakage; membership.wait_for_news()) pass_on(membership.standing());
      } catch (const std::exception& error) {
        evict(error.what());
      }
    });
    changed.wait([this] { return client || breakage; });
    if (!client) throw std::runtime_error(*breakage);
    try {
      client->start();
    } catch (const std::exception& error) {
      // On shm the nodes may kill this process before its caller can say why it failed.
      log_warning(std::string("Cannot take a seat: ") + error.what());
      throw;
    }
    started = true;
  }

  void pass_on(const Standing& standing) {
    if (standing.removal) return evict(*standing.removal);
    const View& view = *standing.view;
    const Member* self = view.find(membership.id());
    if (self == nullptr) return evict("the master no longer lists this member");
    if (links->follow(view) && view.step != followed_step) {
      if (!client) make_client(view, self->seat);
      followed_step = view.step;
      if (view.phase == Phase::running) running_step = view.step;
      client->follow(plan_for(view, self->id));
    }
    if (client) client->set_lease_end(standing.lease_end);
    if (std::exchange(watched_epoch, view.epoch) != view.epoch && view_watcher) view_watcher();
  }

  void make_client(const View& view, Seat seat) {
    Tuning& tuning = options.tuning;
    tuning.plan_wait = kPlanWaitLeases * view.lease();
    // Requests must outlast a gateway that holds its words until it gives a node up.
    tuning.stall_limit =
        std::max(tuning.stall_limit, silence_limit(view) + tuning.plan_wait + 2 * view.lease());
    Fabric& fabric = options.wrap_fabric ? options.wrap_fabric(links->fabric()) : links->fabric();
    client.emplace(loop, fabric, view.map, seat, options.tuning);
    client->listen({.acknowledge =
                        [this](uint64_t step) {
                          membership.acknowledge(step);
                          if (step == running_step) links->release_unused(step);
                        },
                    .broken = [this](const std::string& reason) { give_up(reason); }});
    changed.notify_all();
  }

  void evict(const std::string& reason) {
    if (client) client->evict(reason);
    give_up(reason);
  }

  void give_up(const std::string& reason) {
    if (breakage) return;
    breakage = reason;
    changed.notify_all();
    if (options.on_broken) options.on_broken(reason);
    membership.hang_up();
  }

  // A seat that may have been left in disorder needs recovery, and must not go back.
  void end(bool seat_is_clean) {
    ending = true;
    membership.interrupt();
    relay.join();
    if (links) links->stop();
    if (seat_is_clean && !breakage) membership.leave();
  }

  EventLoop& loop;
  SessionOptions options;
  Membership membership;
  std::shared_ptr<const View> first_view;
  std::optional<NodeLinks> links;
  std::optional<Client> client;
  uint64_t followed_step = 0;
  uint64_t running_step = 0;
  uint64_t watched_epoch = 0;
  std::function<void()> view_watcher;
  std::optional<std::string> breakage;
  bool started = false;
  bool ending = false;
  Condition changed;
  FiberGroup relay;
};

Session::Session(EventLoop& loop, const SessionOptions& options)
    : state_(std::make_unique<State>(loop, options)) {
  run_finally([this] { state_->start(); },
              [this] {
                if (!state_->started) state_->end(/*seat_is_clean=*/!state_->client);
              });
}

Session::~Session() = default;

void Session::leave() {
  if (!std::exchange(state_->started, false)) return;
  bool stopped = false;
  run_finally(
      [&] {
        client().stop();
        stopped = true;
      },
      [&] { state_->end(stopped); });
}

Client& Session::client() {
  return *state_->client;
}

uint64_t Session::member_id() const {
  return state_->membership.id();
}

uint64_t Session::cluster_id() const {
  return state_->first_view->cluster_id;
}

uint64_t Session::epoch() const {
  return state_->membership.standing().view->epoch;
}

uint32_t Session::replicas() const {
  return state_->first_view->map.geometry.replicas;
}

std::string Session::fabric_name() const {
  return to_string(state_->first_view->settings.fabric);
}

std::shared_ptr<const View> Session::view() const {
  return state_->membership.standing().view;
}

void Session::watch_views(std::function<void()> changed) {
  state_->view_watcher = std::move(changed);
}

}  // namespace fusee
