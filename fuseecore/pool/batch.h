#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "fuseecore/fabric/memory_ops.h"
#include "fuseecore/pool/object.h"
#include "fuseecore/pool/pool.h"
#include "fuseecore/runtime/scratch.h"

namespace fusee {

// One protocol phase: verbs on pool addresses that cost one round trip together. Results are there
// after run(), and buffers must live until then. On a mapped pool each verb is done as it is added.
class Batch {
 public:
  explicit Batch(Pool& pool) : pool_(pool), mapped_(pool.mapped()) {}

  [[nodiscard]] Pool& pool() const { return pool_; }

  void read(Address address, void* into, size_t length, uint32_t replica = kPrimary) {
    const Pool::Place& place = pool_.places(address, length)[replica];
    if (!mapped_) return add(VerbOp::read, place, address, length, into);
    drain_writes();
    memory_ops::read(local(place, address), into, length);
  }

  // The first `length` bytes of an object that cannot change: in place if mapped, else a copy.
  [[nodiscard]] const ObjectHeader* fetch(Address address, size_t length, Scratch& scratch) {
    const Pool::Place& place = pool_.places(address, length)[kPrimary];
    std::byte* bytes = mapped_ ? local(place, address) : scratch.allocate(length);
    if (!mapped_) add(VerbOp::read, place, address, length, bytes);
    return reinterpret_cast<const ObjectHeader*>(bytes);
  }

  // Writes go to every replica.
  void write(Address address, const void* from, size_t length) {
    const Pool::Place* places = pool_.places(address, length);
    for (const Pool::Place& place : std::span(places, pool_.replicas())) {
      if (mapped_) {
        memory_ops::write(local(place, address), from, length);
      } else {
        add(VerbOp::write, place, address, length, const_cast<void*>(from));
      }
    }
    undrained_ = mapped_;
  }

  // Writes a byte or a word that need not outlive the call.
  template <typename Small>
  void store(Address address, Small small) {
    const Pool::Place* places = pool_.places(address, sizeof small);
    for (const Pool::Place& place : std::span(places, pool_.replicas())) {
      store(place, address, small);
    }
  }
  template <typename Small>
  void store(Address address, Small small, uint32_t replica) {
    store(pool_.places(address, sizeof small)[replica], address, small);
  }

  void cas(Address address, uint32_t replica, uint64_t expected, uint64_t desired, void* earlier) {
    const Pool::Place& place = pool_.places(address, sizeof expected)[replica];
    if (mapped_) {
      const uint64_t word = memory_ops::cas(local(place, address), expected, desired);
      std::memcpy(earlier, &word, sizeof word);
      undrained_ = false;
      return;
    }
    add(VerbOp::cas, place, address, sizeof expected, earlier);
    verbs_.back().operand = expected;
    verbs_.back().swap = desired;
  }

  void call(NodeId node, BlockCall request, uint64_t argument, uint64_t* answer);

  // The verbs added from here on wait for the batch's earlier reads and atomics on their node.
  void fence() { fenced_ = true; }

  // Throws Unavailable. The batch is empty afterwards either way.
  void run() {
    if (try_run() != FabricStatus::ok) fail();
  }
  [[nodiscard]] FabricStatus try_run() {
    fenced_ = false;
    drain_writes();
    return verbs_.empty() ? FabricStatus::ok : execute();
  }

  [[nodiscard]] size_t size() const { return verbs_.size(); }
  // After an exception, which may have taken their buffers away. Writes of log entries stay.
  void discard_reads() {
    std::erase_if(verbs_, [](const Verb& verb) { return verb.op != VerbOp::write; });
  }

 private:
  [[nodiscard]] std::byte* local(const Pool::Place& place, Address address) const {
    return place.mapped + pool_.layout().offset_in_region(address);
  }

  template <typename Small>
  void store(const Pool::Place& place, Address address, Small small) {
    static_assert(sizeof small == 1 || sizeof small == 8);
    if (mapped_) {
      memory_ops::write(local(place, address), &small, sizeof small);
      undrained_ = true;
      return;
    }
    add(VerbOp::write, place, address, sizeof small, nullptr);
    std::memcpy(&verbs_.back().operand, &small, sizeof small);
  }

  void drain_writes() {
    if (undrained_) memory_ops::drain_writes();
    undrained_ = false;
  }

  void add(VerbOp op, const Pool::Place& place, Address address, size_t length, void* buffer);
  FabricStatus execute();
  [[noreturn]] static void fail();

  Pool& pool_;
  bool mapped_;
  bool fenced_ = false;
  bool undrained_ = false;
  std::vector<Verb> verbs_;
};

}  // namespace fusee
