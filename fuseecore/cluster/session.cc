#include "fuseecore/cluster/session.h"

#include <optional>
#include <vector>

#include "fuseecore/cluster/membership.h"
#include "fuseecore/fabric/connect.h"
#include "fuseecore/runtime/finally.h"

namespace fusee {

struct Session::State {
  State(EventLoop& loop, const SessionOptions& options)
      : membership(loop,
                   {options.master, options.secret,
                    Profile{.role = Role::gateway, .label = options.label}, options.join_limit}) {}

  void connect(EventLoop& loop, const SessionOptions& options) {
    std::vector<NodeAddress> nodes;
    for (const Member& member : first_view->members) {
      if (member.in_pool) nodes.push_back({member.node, member.profile.address});
    }
    fabric = connect_fabric(loop, first_view->settings.fabric,
                            {options.secret, first_view->cluster_id, membership.id(), options.rdma},
                            nodes);
  }

  Membership membership;
  std::shared_ptr<const View> first_view;
  std::unique_ptr<Fabric> fabric;
  std::optional<Client> client;
  bool started = false;
};

Session::Session(EventLoop& loop, const SessionOptions& options)
    : state_(std::make_unique<State>(loop, options)) {
  Membership& membership = state_->membership;
  while (!(state_->first_view = membership.standing().view)) membership.wait_for_news();

  run_finally([&] { state_->connect(loop, options); },
              [&] {
                // The seat is untouched, so it can go back.
                if (!state_->fabric) membership.leave();
              });

  const View& view = *state_->first_view;
  state_->client
      .emplace(loop, *state_->fabric, view.map, view.find(membership.id())->seat, options.tuning)
      .start();
  state_->started = true;
}

Session::~Session() = default;

// If the client cannot stop cleanly, its seat needs recovery and must not go back.
void Session::leave() {
  if (!std::exchange(state_->started, false)) return;
  client().stop();
  state_->membership.leave();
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

}  // namespace fusee
