#include "fuseecore/txn/usage_meter.h"

#include <algorithm>
#include <utility>

namespace fusee {
namespace {

constexpr uint32_t kSecondsMask = (1U << 24) - 1;
// A stamp up to this far ahead comes from a faster clock, and not from long ago.
constexpr uint32_t kSkewSeconds = 3600;
// New keys start above zero, so that they are not the first to go.
constexpr uint8_t kFirstFrequency = 5;

}  // namespace

Usage UsageMeter::read(Stamp stamp) const {
  const uint32_t bits = stamp[0] | stamp[1] << 8 | stamp[2] << 16;
  if (!by_frequency()) {
    const uint32_t idle = (now_seconds_ - bits) & kSecondsMask;
    return {.idle_seconds = idle > kSecondsMask - kSkewSeconds ? 0 : idle};
  }
  uint32_t minutes = (now_seconds_ / 60 - (bits >> 8)) & UINT16_MAX;
  if (minutes > UINT16_MAX - kSkewSeconds / 60) minutes = 0;
  const uint32_t decay =
      policy_.frequency_decay_minutes == 0 ? 0 : minutes / policy_.frequency_decay_minutes;
  return {.frequency = static_cast<uint8_t>(stamp[0] - std::min<uint32_t>(stamp[0], decay))};
}

UsageMeter::Stamp UsageMeter::stamp_for(Usage usage) const {
  if (by_frequency()) return stamp_of(now_seconds_ / 60 << 8 | usage.frequency);
  return stamp_of(now_seconds_ - std::min(usage.idle_seconds, kSecondsMask - kSkewSeconds));
}

// Each step is less likely than the one before.
UsageMeter::Stamp UsageMeter::counted_up(const ObjectHeader* old) const {
  if (old == nullptr) return stamp_for({.frequency = kFirstFrequency});
  Usage usage = read(old->usage);
  const uint64_t steps = usage.frequency - std::min(usage.frequency, kFirstFrequency);
  if (usage.frequency < UINT8_MAX &&
      pool_.scheduler().random() % (steps * policy_.frequency_log_factor + 1) == 0) {
    ++usage.frequency;
  }
  return stamp_for(usage);
}

void UsageMeter::flush(Batch& batch) {
  const std::vector<Pending> pending = std::exchange(pending_, {});
  for (const auto& [object, stamp] : pending) {
    if (pool_.is_lost(object)) continue;
    batch.write(object + offsetof(ObjectHeader, usage), &stamp, sizeof stamp, kPrimary);
  }
  batch.run();
}

}  // namespace fusee
