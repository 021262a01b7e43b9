#include "fuseecore/client/sweeper.h"

#include <algorithm>

namespace fusee {
namespace {

constexpr size_t kKeysPerTransaction = 64;
constexpr int kSubtablesPerInterval = 2;
// While at least one in this many keys with a deadline has expired, sweep on, for up to a quarter
// of the time.
constexpr size_t kExpiredShareWorthHurry = 10;

}  // namespace

void remove_keys(Runner& runner, std::span<const KeyId> keys,
                 absl::FunctionRef<void(Attempt&, size_t index)> also) {
  const auto remove = [&](size_t first, size_t count) {
    runner.run([&](Attempt& attempt) {
      attempt.purge(keys.subspan(first, count));
      for (size_t index = first; index < first + count; ++index) also(attempt, index);
    });
  };
  try {
    remove(0, keys.size());
  } catch (const OutOfMemory&) {
    // An intent can need a copy of its key's object, which a delete by itself never does.
    for (size_t index = 0; index < keys.size(); ++index) remove(index, 1);
  }
}

Sweeper::Sweeper(Core& core, Runner& runner, Housekeeper& housekeeper, Evictor& evictor)
    : core_(core),
      runner_(runner),
      housekeeper_(housekeeper),
      evictor_(evictor),
      compactor_(core, runner, housekeeper),
      batch_(core.pool),
      scanner_(batch_, core.directory),
      wakeup_(core.pool.scheduler()),
      fiber_(core.pool.scheduler()) {}

void Sweeper::start() {
  fiber_.spawn([this] { run(); });
}

void Sweeper::stop() {
  stopping_ = true;
  wake();
  fiber_.join();
}

void Sweeper::wake() {
  woken_ = true;
  wakeup_.notify_all();
}

void Sweeper::run() {
  while (true) {
    wakeup_.wait_for(core_.pool.tuning().sweep_interval, [this] { return woken_; });
    if (stopping_) return;
    woken_ = false;
    try {
      if ((housekeeper_.flushed_keys_remain() && share(false).rank == 0) ||
          core_.pool.scheduler().unix_ms() > sweep_again_ms_) {
        sweep_flushed();
      }
      if (const auto own = share_of_expiry(); own && expiry_may_be_due()) sweep_expired(*own);
      evictor_.catch_up(stopping_);
      compactor_.work();
    } catch (const std::runtime_error&) {
      // Requests meet the same failure and report it; the next interval tries again.
      batch_.clear();
    }
  }
}

Sweeper::Share Sweeper::share(bool only_announcers) const {
  Share share;
  const EpochTable& table = housekeeper_.table();
  for (size_t seat = 0; seat < table.size(); ++seat) {
    if (!table[seat].present || (only_announcers && !table[seat].announces)) continue;
    ++share.clients;
    if (seat < static_cast<size_t>(core_.pool.seat())) ++share.rank;
  }
  return share;
}

std::optional<Sweeper::Share> Sweeper::share_of_expiry() const {
  const Share announcers = share(true);
  if (announcers.clients == 0) return share(false);
  if (!housekeeper_.table()[static_cast<size_t>(core_.pool.seat())].announces) return std::nullopt;
  return announcers;
}

void Sweeper::sweep_flushed() {
  // Under a pin, since the barrier's holder may be trying a catalog that will not commit.
  const uint64_t generation = [this] {
    const Gate::Pin pin(core_.gate);
    return core_.catalog.generation();
  }();
  sweep_again_ms_ = kNever;
  ScanCursor cursor;
  do {
    if (stopping_) return;
    if (sweep_subtable(cursor).kept_flushed_trace) {
      sweep_again_ms_ = core_.pool.scheduler().unix_ms() + kTraceLifeMs;
    }
  } while (cursor.number() != 0);
  batch_.store(core_.pool.layout().swept_generation(), generation);
  batch_.run();
}

bool Sweeper::expiry_may_be_due() {
  if (expiry_cursor_.number() != 0) return true;
  if (housekeeper_.activity() == activity_at_pass_start_ &&
      core_.pool.scheduler().unix_ms() <= quiet_until_ms_) {
    return false;
  }
  activity_at_pass_start_ = housekeeper_.activity();
  quiet_until_ms_ = 0;
  earliest_in_pass_ms_ = kNever;
  const KeyCounts counts = core_.counter.sum(batch_);
  if (std::ranges::any_of(counts, [](KeyCount count) { return count.expiring + count.traces > 0; }))
    return true;
  quiet_until_ms_ = kNever;
  return false;
}

void Sweeper::sweep_expired(Share own) {
  Scheduler& scheduler = core_.pool.scheduler();
  const Micros end = scheduler.now() + core_.pool.tuning().sweep_interval / 3;
  for (int allowance = kSubtablesPerInterval; allowance > 0 && !stopping_;) {
    // Multiplying spreads first tags, whose low bits are all zero, over the clients.
    const uint64_t spread = expiry_cursor_.tag * 0x9e3779b97f4a7c15 >> 40;
    if (spread % own.clients == own.rank) {
      const Harvest harvest = sweep_subtable(expiry_cursor_);
      const bool hurry = harvest.expired * kExpiredShareWorthHurry > harvest.expiring;
      if (!hurry || scheduler.now() > end) --allowance;
    } else {
      // Its owner may know of splits that this client does not, and skip the children.
      core_.directory.refresh(batch_, expiry_cursor_.tag);
      expiry_cursor_ = scanner_.next_subtable(expiry_cursor_);
    }
    if (expiry_cursor_.number() == 0) {
      quiet_until_ms_ = earliest_in_pass_ms_;
      return;
    }
  }
}

Sweeper::Harvest Sweeper::sweep_subtable(ScanCursor& cursor) {
  Harvest harvest;
  Scratch names;
  std::vector<KeyId> keys;
  ScanCursor next;
  {
    const Gate::Pin pin(core_.gate);
    next = scanner_.step(cursor, UINT64_MAX);
    const int64_t now_ms = core_.pool.scheduler().unix_ms();
    for (const ObjectHeader* object : scanner_.objects()) {
      if (core_.catalog.is_live(object->space) || object->is_trace()) {
        if (!object->has(kHasDeadline)) continue;
        ++harvest.expiring;
        if (now_ms <= object->deadline_ms()) {
          harvest.kept_flushed_trace |= !core_.catalog.is_live(object->space);
          earliest_in_pass_ms_ = std::min(earliest_in_pass_ms_, object->deadline_ms());
          continue;
        }
        ++harvest.expired;
      }
      keys.push_back(KeyId::copied_from(core_.pool.geometry().hash_seed, *object, names));
    }
  }
  for (std::span<const KeyId> rest = keys; !rest.empty();) {
    const auto some = rest.first(std::min(rest.size(), kKeysPerTransaction));
    remove_keys(runner_, some, [](Attempt& /*attempt*/, size_t /*index*/) {});
    rest = rest.subspan(some.size());
  }
  cursor = next;
  core_.pool.scheduler().yield();
  return harvest;
}

}  // namespace fusee
