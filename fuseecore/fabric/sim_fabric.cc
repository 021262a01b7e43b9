#include "fuseecore/fabric/sim_fabric.h"

#include <algorithm>

#include "fuseecore/fabric/memory_ops.h"

namespace fusee {
namespace {

constexpr uint64_t kMaxPieces = 3;

bool is_atomic(const Verb& verb) {
  return verb.op == VerbOp::cas || verb.op == VerbOp::faa;
}

}  // namespace

struct SimFabric::Flight {
  FabricStatus status = FabricStatus::ok;
  size_t pieces = 0;  // that have yet to land or fail
  Fiber* waiter = nullptr;
  // A write takes its bytes when it is posted.
  std::vector<std::vector<std::byte>> payloads;
};

bool SimFabric::acceptable(const Verb& verb) const {
  if (verb.op == VerbOp::call) return true;
  if (is_atomic(verb) && verb.offset % memory_ops::kWordBytes != 0) return false;
  return memory_ops::in_bounds(nodes_[static_cast<size_t>(verb.node)].memory, verb.offset,
                               is_atomic(verb) ? memory_ops::kWordBytes : verb.length);
}

FabricStatus SimFabric::execute(std::span<const Verb> verbs) {
  if (simulation_.current() == counted_fiber_) ++round_trips_;
  const Micros posted = simulation_.now();
  std::vector<Micros> arrivals(nodes_.size(), posted + weather_.latency);
  for (Micros& arrival : arrivals) {
    if (weather_.stall_odds != 0 && simulation_.one_in(weather_.stall_odds)) {
      arrival += Micros(simulation_.below(weather_.stall.count() + 1));
    }
  }

  const auto flight = std::make_shared<Flight>();
  std::vector<Micros> reads_end(nodes_.size());
  Micros end = posted;
  for (const Verb& verb : verbs) {
    const auto node = static_cast<size_t>(verb.node);
    if (node >= nodes_.size() || !acceptable(verb)) {
      flight->status = node >= nodes_.size() ? FabricStatus::unreachable : FabricStatus::rejected;
      continue;
    }
    Micros earliest = arrivals[node];
    if (verb.op != VerbOp::call) earliest = std::max(earliest, writes_end_[node]);
    if (verb.fenced) earliest = std::max(earliest, reads_end[node]);
    const Micros landed = schedule(verb, earliest, flight);
    Micros& ordered_until = verb.op == VerbOp::write ? writes_end_[node] : reads_end[node];
    ordered_until = std::max(ordered_until, landed);
    end = std::max(end, landed);
  }
  simulation_.sleep(end + weather_.latency - posted);
  flight->waiter = simulation_.current();
  while (flight->pieces != 0) simulation_.park();
  return flight->status;
}

// Returns when the verb's last piece lands.
Micros SimFabric::schedule(const Verb& verb, Micros earliest,
                           const std::shared_ptr<Flight>& flight) {
  Verb rest = verb;
  if (verb.op == VerbOp::write) {
    const auto* from = static_cast<const std::byte*>(
        verb.local != nullptr ? verb.local : static_cast<const void*>(&verb.operand));
    rest.local = flight->payloads.emplace_back(from, from + verb.length).data();
  }
  const bool transfer = verb.op == VerbOp::read || verb.op == VerbOp::write;
  Micros last = earliest;
  for (uint64_t pieces = weather_.tears && transfer ? 1 + simulation_.below(kMaxPieces) : 1;
       pieces > 0; --pieces) {
    Verb piece = rest;
    if (pieces > 1) {
      const uint64_t cut = (rest.offset + simulation_.below(rest.length + 1)) & ~uint64_t{7};
      if (cut <= rest.offset) continue;
      piece.length = static_cast<uint32_t>(cut - rest.offset);
      rest.offset = cut;
      rest.length -= piece.length;
      rest.local = static_cast<std::byte*>(rest.local) + piece.length;
    }
    // Each write delays all that follow it, so most get no delay of their own.
    const bool prompt = verb.op == VerbOp::write && !simulation_.one_in(4);
    Micros time = earliest + (prompt ? Micros{} : jitter());
    // Now and then an atomic falls far behind the reads that follow it without a fence.
    if (is_atomic(verb) && weather_.stall_odds != 0 && simulation_.one_in(weather_.stall_odds)) {
      time += Micros(simulation_.below(weather_.stall.count() + 1));
    }
    ++flight->pieces;
    simulation_.at(time, [this, piece, flight] { arrive(piece, flight); });
    last = std::max(last, time);
  }
  return last;
}

void SimFabric::set_link(NodeId node, Link state) {
  const auto index = static_cast<size_t>(node);
  if (links_[index] == Link::broken) return;
  links_[index] = state;
  for (const auto& [piece, flight] : std::exchange(held_[index], {})) arrive(piece, flight);
}

void SimFabric::set_links(Link state) {
  for (size_t node = 0; node < links_.size(); ++node) set_link(static_cast<NodeId>(node), state);
}

void SimFabric::arrive(const Verb& piece, const std::shared_ptr<Flight>& flight) {
  if (trigger_ && pieces_left_-- == 0) std::exchange(trigger_, nullptr)();
  const auto node = static_cast<size_t>(piece.node);
  if (links_[node] == Link::blocked) {
    held_[node].emplace_back(piece, flight);
    return;
  }
  if (links_[node] == Link::open && nodes_[node].alive) {
    land(piece);
  } else {
    flight->status = FabricStatus::unreachable;
  }
  if (--flight->pieces == 0 && flight->waiter != nullptr) simulation_.wake(flight->waiter);
}

void SimFabric::land(const Verb& piece) {
  const SimNode& node = nodes_[static_cast<size_t>(piece.node)];
  uint64_t answer = 0;
  switch (piece.op) {
    case VerbOp::read:
      return memory_ops::read(node.memory.base + piece.offset, piece.local, piece.length);
    case VerbOp::write:
      return memory_ops::write(node.memory.base + piece.offset, piece.local, piece.length);
    case VerbOp::cas:
      answer = memory_ops::cas(node.memory.base + piece.offset, piece.operand, piece.swap);
      break;
    case VerbOp::faa:
      answer = memory_ops::faa(node.memory.base + piece.offset, piece.operand);
      break;
    case VerbOp::call:
      answer = node.call(piece.operand, piece.swap);
      break;
  }
  std::memcpy(piece.local, &answer, sizeof answer);
}

}  // namespace fusee
