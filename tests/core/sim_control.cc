#include "tests/core/sim_control.h"

#include <cstdio>
#include <cstdlib>

namespace fusee::test {
namespace {

constexpr Micros kRetryAfter{200};

}  // namespace

void trace(const Simulation& simulation, const std::string& line) {
  static const bool tracing =
      std::getenv("FUSEE_TRACE") != nullptr;  // NOLINT(concurrency-mt-unsafe)
  if (tracing) std::printf("%8ld us  %s\n", simulation.now().count(), line.c_str());
}

SimMaster::SimMaster(Simulation& simulation, ClusterState state, const MasterTuning& tuning)
    : simulation_(simulation), tuning_(tuning), stored_(std::move(state)) {
  restart();
}

void SimMaster::crash() {
  master_.reset();
  frozen_ = false;
  backlog_.clear();
  for (const auto& [connection, member] : std::exchange(connections_, {})) {
    if (member->connection_ == connection) member->lose_connection();
  }
}

void SimMaster::restart() {
  master_.emplace(stored_, simulation_.now(), tuning_);
  tick();
}

void SimMaster::set_frozen(bool frozen) {
  frozen_ = frozen;
  for (auto& event : std::exchange(backlog_, {})) handle(std::move(event));
}

// The members get through again one by one, as their retransmissions come due.
void SimMaster::set_cut_off(bool cut_off) {
  cut_off_ = cut_off;
  for (const auto& [connection, member] : connections_) member->transmit([] {});
}

void SimMaster::drain(NodeId node) {
  handle([=, this](Master& master) { return master.receive(simulation_.now(), {}, Drain{node}); });
}

std::vector<std::string> SimMaster::problems() {
  std::vector<std::string> problems{"the master is down"};
  if (!is_up()) return problems;
  handle([&](Master& master) {
    Master::Effects effects = master.receive(simulation_.now(), {}, AskStatus{});
    for (const auto& [connection, reply] : effects.replies) {
      if (const auto* status = std::get_if<Status>(&reply)) problems = status->problems;
    }
    return effects;
  });
  return problems;
}

void SimMaster::tick() {
  next_tick_ = Micros::max();
  handle([this](Master& master) { return master.tick(simulation_.now()); });
}

void SimMaster::handle(std::function<Master::Effects(Master&)> event) {
  if (!master_) return;
  if (frozen_) return backlog_.push_back(std::move(event));
  const Master::Effects effects = event(*master_);
  if (effects.state_changed) stored_ = master_->state();
  for (const std::string& line : effects.events) trace(simulation_, "master: " + line);
  for (const auto& [connection, reply] : effects.replies) {
    const auto found = connections_.find(connection);
    if (found == connections_.end() || found->second->connection_ != connection) continue;
    SimMember* member = found->second;
    member->transmit([member, copy = reply] { member->receive(copy); });
  }
  if (const auto deadline = master_->next_deadline(); deadline && *deadline < next_tick_) {
    next_tick_ = std::max(*deadline, simulation_.now() + Micros(1));
    simulation_.at(next_tick_, [this, due = next_tick_] {
      if (due == next_tick_) tick();
    });
  }
  if (std::exchange(last_step_, view().step) == view().step) return;
  trace(simulation_, std::string("step: ") + to_string(view().phase));
  if (on_step) on_step(view().phase);
}

SimMember::SimMember(SimMaster& master, Profile profile)
    : master_(master), simulation_(master.simulation_), profile_(std::move(profile)) {
  profile_.token = simulation_.random();
  lose_connection();
}

void SimMember::lose_connection() {
  connection_ = {};
  send_times_.clear();
  simulation_.at(simulation_.now() + kRetryAfter, [this] { connect(); });
}

void SimMember::connect() {
  if (ended_) return;
  if (!master_.master_ || !reaches_master()) return lose_connection();
  connection_ = ConnectionId{++master_.last_connection_};
  master_.connections_[connection_] = this;
  renew();
}

void SimMember::transmit(std::function<void()> delivery) {
  last_delivery_ = std::max(last_delivery_, simulation_.now() + Micros(5 + simulation_.below(60)));
  auto attempt = [this, connection = connection_, run = std::move(delivery)] {
    if (connection == connection_) run();
  };
  simulation_.at(last_delivery_, [this, attempt] {
    held_.emplace_back(attempt);
    set_muted(muted_);
  });
}

void SimMember::set_muted(bool muted) {
  muted_ = muted;
  while (reaches_master() && !held_.empty()) {
    const std::function<void()> delivery = std::move(held_.front());
    held_.pop_front();
    delivery();
  }
}

void SimMember::renew() {
  if (connection_ == ConnectionId{} || ended_) return;
  const uint64_t cluster_id = master_.stored_.view.cluster_id;
  if (id_ == 0) return send(Join{profile_});
  if (leaving_) return send(Leave{cluster_id, id_});
  send(Renew{cluster_id, id_, known_epoch_, acknowledged_, {}});
}

void SimMember::send(ControlRequest request) {
  send_times_.push_back(simulation_.now());
  transmit([this, copy = std::move(request)] {
    master_.handle([this, copy, from = connection_](Master& master) {
      return master.receive(simulation_.now(), from, copy);
    });
  });
}

void SimMember::receive(const ControlReply& reply) {
  if (ended_) return;
  const Micros sent = send_times_.front();
  send_times_.pop_front();
  const View* view = nullptr;
  if (const auto* joined = std::get_if<Joined>(&reply)) {
    id_ = joined->member;
    view = &joined->view;
  } else if (const auto* renewed = std::get_if<Renewed>(&reply)) {
    view = renewed->view.get();
  } else if (const auto* refusal = std::get_if<Refusal>(&reply); refusal && refusal->temporary) {
    return lose_connection();
  } else {
    if (!leaving_) on_removed();
    return end(true);
  }
  if (view != nullptr && view->epoch > known_epoch_) {
    known_epoch_ = view->epoch;
    on_view(*view);
  }
  on_lease(sent + master_.stored_.view.lease());
  if (send_times_.empty()) renew();
}

void SimMember::acknowledge(uint64_t step) {
  if (std::exchange(acknowledged_, step) != step && !leaving_) renew();
}

void SimMember::leave() {
  leaving_ = true;
  renew();
}

void SimMember::end(bool noticed) {
  if (std::exchange(ended_, true) || !noticed) return;
  transmit([this] {
    master_.handle([this, from = connection_](Master& master) {
      return master.disconnect(simulation_.now(), from);
    });
  });
}

}  // namespace fusee::test
