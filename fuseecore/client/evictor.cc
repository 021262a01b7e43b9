#include "fuseecore/client/evictor.h"

#include <algorithm>
#include <mutex>

#include "fuseecore/client/sweeper.h"

namespace fusee {
namespace {

using Evict = CachePolicy::Evict;

constexpr size_t kKeptCandidates = 16;
constexpr uint32_t kMaxSamples = 64;
constexpr uint32_t kMaxSampleSteps = 64;
// After this many, the write goes on and the background evicts the rest.
constexpr int kRoundsPerWrite = 8;
constexpr int kTicksToShowInFigures = 6;
constexpr uint32_t kMaxReliefRounds = 6;
constexpr uint64_t kGarbageRank = UINT64_MAX;
constexpr Micros kCapacityKnownFor = std::chrono::seconds(1);

}  // namespace

Evictor::Evictor(Core& core, Runner& runner, Housekeeper& housekeeper)
    : core_(core), runner_(runner), housekeeper_(housekeeper), mutex_(core.pool.scheduler()) {}

uint64_t Evictor::excess() {
  uint64_t limit = core_.policy.max_bytes != 0 ? core_.policy.max_bytes : UINT64_MAX;
  // The rest is for part-filled blocks, and for objects that wait to be reused.
  if (evicts() && capacity_bytes_ != 0) limit = std::min(limit, capacity_bytes_ / 4 * 3);
  while (!credits_.empty() && credits_.front().first < core_.pool.scheduler().now()) {
    credit_bytes_ -= credits_.front().second;
    credits_.pop_front();
  }
  const uint64_t others = housekeeper_.others_live_bytes();
  const uint64_t used = core_.reclaimer.live_bytes() + others - std::min(others, credit_bytes_);
  return used - std::min(used, limit);
}

bool Evictor::make_room_under_limit() {
  if (excess() == 0) return true;
  const std::scoped_lock lock(mutex_);
  for (int round = 0; round < kRoundsPerWrite; ++round) {
    const uint64_t wanted = excess();
    if (wanted == 0) return true;
    if (evict_some(wanted) != 0) continue;
    const uint64_t commits = core_.pool.stats().commits;
    if (core_.pool.scheduler().now() < refuse_until_ && commits == commits_at_refusal_)
      return false;
    housekeeper_.await_fresh_figures();
    refuse_until_ = core_.pool.scheduler().now() + kCapacityKnownFor;
    commits_at_refusal_ = commits;
    return excess() == 0;
  }
  return true;
}

bool Evictor::relieve(uint32_t round) {
  if (!evicts() || round >= kMaxReliefRounds) return false;
  {
    const std::scoped_lock lock(mutex_);
    const uint64_t wanted = std::max<uint64_t>(capacity_bytes_ / 128, kMaxObjectBytes) << round;
    for (uint64_t evicted = 0; evicted < wanted;) {
      const uint64_t more = evict_some(wanted - evicted);
      if (more == 0 && evicted == 0) return false;
      if (more == 0) break;
      evicted += more;
    }
  }
  // Compaction turns the holes into whole blocks.
  core_.pool.scheduler().sleep(core_.pool.tuning().sweep_interval * round);
  return true;
}

void Evictor::catch_up(const bool& stopping) {
  if (!evicts()) return;
  Scheduler& scheduler = core_.pool.scheduler();
  if (capacity_bytes_ == 0 || scheduler.now() > capacity_read_at_ + kCapacityKnownFor) {
    capacity_bytes_ = core_.stock.usage().capacity_bytes;
    capacity_read_at_ = scheduler.now();
  }
  const Micros end = scheduler.now() + core_.pool.tuning().sweep_interval;
  for (; !stopping && scheduler.now() < end && excess() != 0; scheduler.yield()) {
    const std::scoped_lock lock(mutex_);
    if (evict_some(excess()) == 0) return;
  }
}

std::optional<uint64_t> Evictor::rank_of(const ObjectHeader& object, int64_t now_ms) const {
  const CachePolicy& policy = core_.policy;
  const bool expires = object.has(kHasDeadline);
  if (expires && now_ms > object.deadline_ms()) return kGarbageRank;
  if (!object.is_trace() && !core_.catalog.is_live(object.space)) return kGarbageRank;
  if (object.is_trace() || !core_.catalog.database_of(object.space)) return std::nullopt;
  if (!expires && (policy.only_expiring || policy.evict == Evict::nearest_deadline))
    return std::nullopt;
  // Among keys that were last used in one second, the one that was written first goes first.
  const auto age =
      static_cast<uint32_t>(core_.log.settled_id() + (uint64_t{1} << 31) - object.id());
  switch (policy.evict) {
    case Evict::least_recent:
      return uint64_t{core_.usage.read(object.usage).idle_seconds} << 32 | age;
    case Evict::least_frequent:
      return static_cast<uint64_t>(UINT8_MAX - core_.usage.read(object.usage).frequency) << 32 |
             age;
    case Evict::random:
      return core_.pool.scheduler().random() / 2;
    case Evict::nearest_deadline:
      return static_cast<uint64_t>(INT64_MAX - object.deadline_ms());
    case Evict::nothing:
      break;
  }
  return std::nullopt;
}

// Hashing has shuffled the keys, so the next stretch of the index is a fair sample.
void Evictor::sample() {
  Batch batch(core_.pool);
  const Gate::Pin pin(core_.gate);
  if (!housekeeper_.flushed_keys_remain() && (!evicts() || core_.policy.only_expiring)) {
    const KeyCounts counts = core_.counter.sum(batch);
    if (!evicts() || std::ranges::none_of(counts, &KeyCount::expiring)) return;
  }
  const size_t wanted = 2 * kKeptCandidates * std::clamp(core_.policy.samples, 1U, kMaxSamples);
  Scanner scanner(batch, core_.directory);
  size_t seen = 0;
  uint32_t ends_reached = 0;
  for (uint32_t step = 0;
       seen < wanted && ends_reached < (seen == 0 ? 2 : 1) && (step < kMaxSampleSteps || seen == 0);
       ++step) {
    cursor_ = scanner.step(cursor_, step < 2 ? wanted - seen : UINT64_MAX);
    ends_reached += cursor_.number() == 0 ? 1 : 0;
    const int64_t now_ms = core_.pool.scheduler().unix_ms();
    for (size_t i = 0; i < scanner.objects().size(); ++i) {
      const ObjectHeader& object = *scanner.objects()[i];
      const std::optional<uint64_t> rank = rank_of(object, now_ms);
      if (!rank) continue;
      ++seen;
      if (candidates_.size() == kKeptCandidates) {
        if (*rank <= candidates_.front().rank) continue;
        candidates_.erase(candidates_.begin());
      }
      const Word word = scanner.words()[i];
      const KeyId key = KeyId::of(core_.pool.geometry().hash_seed, object);
      candidates_.insert(std::ranges::upper_bound(candidates_, *rank, {}, &Candidate::rank),
                         {key, std::string(key.name), object, bytes_of(word.size_class()),
                          core_.slabs.find(word.address()) == nullptr, *rank});
    }
  }
  // A short sample says little about its worse keys.
  const size_t kept = std::max<size_t>(seen * kKeptCandidates / wanted, 1);
  if (candidates_.size() > kept)
    candidates_.erase(candidates_.begin(), candidates_.end() - static_cast<ptrdiff_t>(kept));
}

uint64_t Evictor::evict_some(uint64_t wanted_bytes) {
  if (candidates_.empty()) sample();
  std::deque<Candidate> victims;
  std::vector<KeyId> keys;
  uint64_t bytes = 0;
  uint64_t foreign_bytes = 0;
  // Where a transaction costs round trips, it is worth evicting a little early.
  while (!candidates_.empty() && (bytes < wanted_bytes || !core_.pool.mapped())) {
    Candidate& victim = victims.emplace_back(std::move(candidates_.back()));
    candidates_.pop_back();
    victim.key.name = victim.name;
    keys.push_back(victim.key);
    bytes += victim.bytes;
    if (victim.foreign) foreign_bytes += victim.bytes;
  }
  const size_t earlier_drops = core_.drops.size();
  remove_keys(runner_, keys, [&](Attempt& attempt, size_t index) {
    if (victims[index].rank != kGarbageRank) attempt.evict(keys[index], victims[index].header);
  });
  const bool dropped_tree = core_.drops.size() > earlier_drops;
  if (foreign_bytes != 0) {
    const Micros shown_at =
        core_.pool.scheduler().now() + kTicksToShowInFigures * core_.pool.tuning().busy_tick;
    credits_.emplace_back(shown_at, foreign_bytes);
    credit_bytes_ += foreign_bytes;
  }
  // A tree's size shows only once the background has taken it apart.
  if (dropped_tree) housekeeper_.await_next_period();
  return bytes;
}

}  // namespace fusee
