#pragma once

#include <deque>
#include <string>
#include <vector>

#include "fuseecore/client/housekeeper.h"
#include "fuseecore/index/scanner.h"

namespace fusee {

// Keeps the pool within the CachePolicy's limit. Each client knows what its own blocks hold and
// hears of the others' every tick, so together they can be off by what they write in a few ticks.
class Evictor {
 public:
  Evictor(Core& core, Runner& runner, Housekeeper& housekeeper);

  // As Client::make_room.
  bool make_room() { return !has_limit() || make_room_under_limit(); }
  // For a pool that is out of blocks although under the limit: evicts more with each `round`.
  // False if it is no use to try again.
  bool relieve(uint32_t round);
  // For the background: learns the pool's size, and works off a large excess.
  void catch_up(const bool& stopping);

 private:
  struct Candidate {
    KeyId key;  // its name is in `name`
    std::string name;
    ObjectHeader header{};
    uint64_t bytes = 0;
    bool foreign = false;  // it is in another client's block
    uint64_t rank = 0;     // higher goes first
  };

  [[nodiscard]] bool evicts() const { return core_.policy.evict != CachePolicy::Evict::nothing; }
  [[nodiscard]] bool has_limit() const { return core_.policy.max_bytes != 0 || evicts(); }
  bool make_room_under_limit();
  [[nodiscard]] uint64_t excess();
  [[nodiscard]] std::optional<uint64_t> rank_of(const ObjectHeader& object, int64_t now_ms) const;
  void sample();
  // Returns how many keys could go.
  size_t sample_step(uint64_t wanted);
  [[nodiscard]] bool has_current_candidates() const;
  // Returns about how many bytes it freed; zero only if it found no candidate.
  uint64_t evict_some(uint64_t wanted_bytes);

  Core& core_;
  Runner& runner_;
  Housekeeper& housekeeper_;
  FiberMutex mutex_;
  ScanCursor cursor_;
  std::vector<Candidate> candidates_;  // the best last
  CachePolicy::Evict sampled_by_{};
  bool sampled_only_expiring_ = false;
  uint64_t reliefs_ = 0;
  uint64_t refreshes_ = 0;
  uint64_t capacity_bytes_ = 0;
  Micros capacity_read_at_{};
  // Evicted from others' blocks, which their figures do not show yet; with the time of it.
  std::deque<std::pair<Micros, uint64_t>> credits_;
  uint64_t credit_bytes_ = 0;
  // Until then, or the next commit, there is no point in waiting for fresher figures.
  Micros refuse_until_{};
  uint64_t commits_at_refusal_ = 0;
};

}  // namespace fusee
