#pragma once

#include <cstdint>
#include <map>
#include <optional>

#include "fuseecore/runtime/scheduler.h"
#include "gateway/scripting/script_digest.h"

namespace fusee {

// The scripts that this gateway has lately seen in the pool. Running one reads no key but its own.
//
// Invariant: a sighting serves only requests that began less than kLease after it. SCRIPT FLUSH
// waits that long after its commit, so no request that follows its reply finds a flushed script.
class KnownScripts {
 public:
  static constexpr Micros kLease = std::chrono::milliseconds(50);

  struct Sighting {
    Micros at{};                    // taken before the pool was read
    std::optional<uint32_t> flags;  // of its shebang
  };

  [[nodiscard]] std::optional<Sighting> find(const ScriptDigest& digest, Micros began) const {
    const auto found = sightings_.find(digest);
    if (found == sightings_.end() || found->second.at + kLease <= began) return std::nullopt;
    return found->second;
  }

  void note(const ScriptDigest& digest, const Sighting& sighting) {
    if (sightings_.size() == kMaxSightings) sightings_.clear();
    if (sighting.at > forgotten_at_) sightings_[digest] = sighting;
  }

  void forget(Micros now) {
    sightings_.clear();
    forgotten_at_ = now;
  }

 private:
  static constexpr size_t kMaxSightings = 4096;

  std::map<ScriptDigest, Sighting> sightings_;
  Micros forgotten_at_{};
};

}  // namespace fusee
