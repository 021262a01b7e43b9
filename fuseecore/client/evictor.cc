#include "fuseecore/client/evictor.h"

#include <algorithm>
#include <mutex>
#include <numeric>

#include "fuseecore/client/sweeper.h"
#include "fuseecore/txn/keyspace.h"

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
// Few watches last longer, and losing a trace costs only a retry.
constexpr int64_t kTraceSparedMs = 10'000;
// Where a transaction costs round trips, it is worth evicting a little early.
constexpr uint64_t kLeastRemoteBytes = 8192;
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
  const uint64_t refreshes = refreshes_;
  const std::scoped_lock lock(mutex_);
  for (int round = 0; round < kRoundsPerWrite; ++round) {
    const uint64_t wanted = excess();
    if (wanted == 0) return true;
    if (evict_some(wanted) != 0) continue;
    // The second refresh began after this call did.
    if (refreshes_ > refreshes + 1) return false;
    const uint64_t commits = core_.pool.stats().commits;
    if (core_.pool.scheduler().now() < refuse_until_ && commits == commits_at_refusal_)
      return false;
    housekeeper_.await_fresh_figures();
    ++refreshes_;
    refuse_until_ = core_.pool.scheduler().now() + kCapacityKnownFor;
    commits_at_refusal_ = commits;
    return excess() == 0;
  }
  return true;
}

bool Evictor::relieve(uint32_t round) {
  // What is evicted from a frozen pool is not freed.
  if (!evicts() || round >= kMaxReliefRounds || housekeeper_.anyone_freezes()) return false;
  const uint64_t reliefs = reliefs_;
  // Those that met the same shortage share one relief.
  if (const std::scoped_lock lock(mutex_); reliefs == reliefs_) {
    const uint64_t wanted = std::max<uint64_t>(capacity_bytes_ / 128, kMaxObjectBytes) << round;
    for (uint64_t evicted = 0; evicted < wanted;) {
      const uint64_t more = evict_some(wanted - evicted);
      if (more == 0 && evicted == 0) return false;
      if (more == 0) break;
      evicted += more;
    }
    housekeeper_.await_fresh_figures();
    ++reliefs_;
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
  if (object.is_trace() && object.deadline_ms() - now_ms < kTraceLifeMs - kTraceSparedMs)
    return kGarbageRank - 1;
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

bool Evictor::has_current_candidates() const {
  return !candidates_.empty() && sampled_by_ == core_.policy.evict &&
         sampled_only_expiring_ == core_.policy.only_expiring;
}

size_t Evictor::sample_step(uint64_t wanted) {
  const Gate::Pin pin(core_.gate);
  Batch batch(core_.pool);
  Scanner scanner(batch, core_.directory);
  cursor_ = scanner.step(cursor_, wanted);
  const int64_t now_ms = core_.pool.scheduler().unix_ms();
  size_t seen = 0;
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
  return seen;
}

// Hashing has shuffled the keys, so the next stretch of the index is a fair sample.
void Evictor::sample() {
  candidates_.clear();
  sampled_by_ = core_.policy.evict;
  sampled_only_expiring_ = core_.policy.only_expiring;
  const bool keys_may_go =
      housekeeper_.flushed_keys_remain() || (evicts() && !sampled_only_expiring_);
  bool surely_some = keys_may_go;
  if (!keys_may_go) {
    const KeyCounts counts = keyspace::key_counts(core_);
    surely_some = evicts() && std::ranges::any_of(counts, &KeyCount::expiring);
    if (!surely_some && std::ranges::none_of(counts, &KeyCount::traces)) return;
  }
  const size_t wanted = 2 * kKeptCandidates * std::clamp(core_.policy.samples, 1U, kMaxSamples);
  size_t seen = 0;
  uint32_t ends_reached = 0;
  for (uint32_t step = 0; seen < wanted; ++step) {
    seen += sample_step(step < 2 ? wanted - seen : UINT64_MAX);
    ends_reached += cursor_.number() == 0 ? 1 : 0;
    const bool searches_on = surely_some && seen == 0;
    if (ends_reached >= (searches_on ? 2 : 1) || (step >= kMaxSampleSteps && !searches_on)) break;
    if (step >= 2) core_.pool.scheduler().yield();
  }
  // A short sample says little about its worse keys.
  const size_t kept = std::max<size_t>(seen * kKeptCandidates / wanted, 1);
  if (candidates_.size() > kept)
    candidates_.erase(candidates_.begin(), candidates_.end() - static_cast<ptrdiff_t>(kept));
}

uint64_t Evictor::evict_some(uint64_t wanted_bytes) {
  if (!has_current_candidates()) sample();
  // The policy may have changed meanwhile.
  if (!has_current_candidates()) return 0;
  if (!core_.pool.mapped()) wanted_bytes = std::max(wanted_bytes, kLeastRemoteBytes);
  std::deque<Candidate> victims;
  std::vector<KeyId> keys;
  for (uint64_t chosen = 0; !candidates_.empty() && chosen < wanted_bytes; candidates_.pop_back()) {
    Candidate& victim = victims.emplace_back(std::move(candidates_.back()));
    victim.key.name = victim.name;
    keys.push_back(victim.key);
    chosen += victim.bytes;
  }
  // Trees can make the first few enough.
  std::vector<uint64_t> freed(victims.size());
  const size_t earlier_drops = core_.drops.size();
  remove_keys(runner_, keys, [&](Attempt& attempt, size_t index) {
    const Candidate& victim = victims[index];
    const uint64_t so_far =
        std::reduce(freed.begin(), freed.begin() + static_cast<ptrdiff_t>(index));
    freed[index] = victim.rank == kGarbageRank ? victim.bytes : 0;
    if (freed[index] == 0 && so_far < wanted_bytes)
      freed[index] = attempt.evict(victim.key, victim.header);
  });
  const bool dropped_tree = core_.drops.size() > earlier_drops;
  uint64_t bytes = 1;
  uint64_t foreign_bytes = 0;
  for (size_t index = 0; index < victims.size(); ++index) {
    bytes += freed[index];
    if (victims[index].foreign) foreign_bytes += freed[index];
  }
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
