#include "tests/gateway/simulation_test/sim_network.h"

#include <algorithm>
#include <deque>
#include <string>

namespace fusee::test {
namespace {

constexpr Micros kNetworkTick = ManagedCluster::kLease / 8;

}  // namespace

// One gateway's end of a link.
class SimNetwork::End final : public FrameLink {
 public:
  struct Letter {
    BusFrame::Kind kind{};
    uint64_t number = 0;
    std::string topic;
    std::string bytes;
    Micros arrival{};
  };

  End(SimNetwork& own, SimNetwork& other) : far(other), own_(own) {}

  void send(const BusFrame& frame) override {
    if (!is_open()) return;
    outbox_.push_back(
        {frame.kind, frame.number, std::string(frame.topic), std::string(frame.bytes)});
    own_.stir();
  }

  void flush() override {
    const std::shared_ptr<End> other = far_end.lock();
    if (outbox_.empty() || !other || own_.member_.is_dead() || own_.member_.is_frozen()) return;
    Simulation& simulation = own_.simulation_;
    const Micros delay(5 + simulation.below(simulation.one_in(10) ? 3000 : 60));
    last_arrival_ = std::max(last_arrival_, simulation.now() + delay);
    for (Letter& letter : std::exchange(outbox_, {})) {
      letter.arrival = last_arrival_;
      other->inbox.push_back(std::move(letter));
    }
    simulation.at(last_arrival_, [&network = far] { network.stir(); });
  }

  // The other side notices later, and may miss what is on its way.
  void cut() override {
    if (!is_open()) return;
    Simulation& simulation = own_.simulation_;
    closes_at_ = {};
    outbox_.clear();
    own_.stir();
    if (const std::shared_ptr<End> other = far_end.lock()) {
      const Micros delay(simulation.below(simulation.one_in(3) ? 10'000 : 100));
      other->closes_at_ = std::min(other->closes_at_, simulation.now() + delay);
    }
  }

  [[nodiscard]] bool is_open() const { return own_.simulation_.now() < closes_at_; }
  [[nodiscard]] bool is_behind() const override { return false; }
  [[nodiscard]] uint64_t sent_bytes() const override { return 0; }

  SimNetwork& far;
  std::weak_ptr<End> far_end;
  std::deque<Letter> inbox;
  bool far_is_leaving = false;
  bool heard_goodbye = false;

 private:
  SimNetwork& own_;
  std::vector<Letter> outbox_;
  Micros last_arrival_{};
  Micros closes_at_ = Micros::max();
};

SimNetwork::SimNetwork(Switchboard& board, ManagedGateway& member, BusHooks hooks)
    : board_(board),
      simulation_(board.cluster.simulation),
      member_(member),
      hooks_(std::move(hooks)),
      stirring_(simulation_),
      turns_(simulation_) {}

void SimNetwork::start() {
  earlier_ = board_.started;
  board_.started.push_back(this);
  turns_.spawn([this] {
    while (!stopping_ || !links_.empty()) {
      stirred_ = false;
      if (!member_.is_frozen() || member_.is_dead()) take_turn();
      stirring_.wait_for(kNetworkTick, [this] { return stirred_; });
    }
  });
  const auto is_awaited = [this](const SimNetwork* other) {
    return !introduced_.contains(other->member_.id()) && !other->is_evicted();
  };
  while (!member_.is_dead() && std::ranges::any_of(earlier_, is_awaited)) {
    simulation_.sleep(kNetworkTick / 8);
  }
  serving_ = true;
}

void SimNetwork::stop() {
  stopping_ = true;
  for (const auto& [id, link] : links_) link->send({BusFrame::Kind::goodbye});
  turns_.join();
}

void SimNetwork::take_turn() {
  for (const auto& [id, link] : Links(links_)) {
    const auto end = std::static_pointer_cast<End>(link);
    if (member_.is_dead() || (end->far.is_evicted() && !end->far_is_leaving)) end->cut();
    if (board_.cuts_links && end->is_open() && simulation_.one_in(150)) {
      ++board_.probes["bus link cut"];
      end->cut();
      unreachable_until_ =
          simulation_.now() + Micros(simulation_.below(3 * ManagedCluster::kLease.count()));
    }
    while (end->is_open() && !end->inbox.empty() &&
           end->inbox.front().arrival <= simulation_.now()) {
      const End::Letter letter = std::move(end->inbox.front());
      end->inbox.pop_front();
      handle(end, {letter.kind, letter.number, letter.topic, letter.bytes});
    }
    end->is_open() ? end->flush() : detach(*end);
  }
  for (const auto& [id, other] : std::map(lost_)) {
    if (!other->is_evicted()) continue;
    lost_.erase(id);
    report_gap(id);
  }
  for (SimNetwork* other : earlier_) dial(*other);
}

void SimNetwork::dial(SimNetwork& other) {
  if (links_.contains(other.member_.id()) || other.links_.contains(member_.id()) ||
      !other.takes_calls() || !takes_calls()) {
    return;
  }
  const auto near_end = std::make_shared<End>(*this, other);
  const auto far_end = std::make_shared<End>(other, *this);
  near_end->far_end = far_end;
  far_end->far_end = near_end;
  attach(other, near_end);
  other.attach(*this, far_end);
}

void SimNetwork::attach(SimNetwork& other, const std::shared_ptr<End>& end) {
  const GatewayId id = other.member_.id();
  links_.emplace(id, end);
  lost_.erase(id);
  hooks_.report(id, LinkEvent::linked);
  end->send({BusFrame::Kind::introduced, serving_ ? 1U : 0U});
}

void SimNetwork::handle(const std::shared_ptr<End>& end, const BusFrame& frame) {
  using Kind = BusFrame::Kind;
  const GatewayId from = end->far.member_.id();
  switch (frame.kind) {
    case Kind::message:
    case Kind::answer:
      ++board_.probes["bus topic " + std::string(frame.topic)];
      return hooks_.receive(from, end, frame);
    case Kind::introduced:
      introduced_.insert(from);
      if (serving_ && frame.number != 0) end->send({Kind::gap});
      return;
    case Kind::gap:
      return report_gap(from);
    case Kind::leaving:
      end->far_is_leaving = true;
      return end->send({Kind::answer, frame.number});
    case Kind::goodbye:
      end->heard_goodbye = true;
      return end->cut();
  }
}

void SimNetwork::detach(const End& end) {
  const GatewayId id = end.far.member_.id();
  links_.erase(id);
  introduced_.erase(id);
  hooks_.report(id, LinkEvent::unlinked);
  hooks_.changed.notify_all();
  if (end.heard_goodbye || stopping_) return;
  lost_.emplace(id, &end.far);
  report_gap(id);
}

void SimNetwork::report_gap(GatewayId gateway) {
  ++board_.probes["bus gap"];
  hooks_.report(gateway, LinkEvent::gap);
}

void SimNetwork::stir() {
  stirred_ = true;
  stirring_.notify_all();
}

bool SimNetwork::is_evicted() const {
  return is_fenced(board_.cluster.master.view(), member_.id());
}

bool SimNetwork::takes_calls() const {
  return !stopping_ && !member_.is_dead() && !member_.is_frozen() &&
         simulation_.now() >= unreachable_until_ && !is_evicted();
}

}  // namespace fusee::test
