#pragma once

#include <cstdint>
#include <limits>

#include "fuseecore/client/compactor.h"
#include "fuseecore/client/evictor.h"
#include "fuseecore/client/housekeeper.h"
#include "fuseecore/index/scanner.h"

namespace fusee {

// Purges the keys, and calls `also` for each in the same transaction.
void remove_keys(Runner& runner, std::span<const KeyId> keys,
                 absl::FunctionRef<void(Attempt&, size_t index)> also);

// Deletes, in the background, expired keys that nobody asks for and the keys of flushed databases.
// The clients divide the subtables among them for the former; the lowest seat does the latter.
// Its fiber also runs compaction and the eviction that writers leave undone.
class Sweeper {
 public:
  Sweeper(Core& core, Runner& runner, Housekeeper& housekeeper, Evictor& evictor);

  void start();
  void stop();
  void wake();

 private:
  static constexpr int64_t kNever = std::numeric_limits<int64_t>::max();

  struct Harvest {
    size_t expiring = 0;
    size_t expired = 0;
    bool kept_flushed_trace = false;
  };
  struct Share {
    uint64_t rank = 0;
    uint64_t clients = 0;
  };

  void run();
  void sweep_flushed();
  void sweep_expired(Share own);
  [[nodiscard]] bool expiry_may_be_due();
  Harvest sweep_subtable(ScanCursor& cursor);

  [[nodiscard]] Share share(bool only_announcers) const;
  // Nothing if the sweep is left to clients that announce what expires.
  [[nodiscard]] std::optional<Share> share_of_expiry() const;

  Core& core_;
  Runner& runner_;
  Housekeeper& housekeeper_;
  Evictor& evictor_;
  Compactor compactor_;
  Batch batch_;
  Scanner scanner_;

  ScanCursor expiry_cursor_;
  // A whole pass with no write anywhere shows when the next key expires.
  uint64_t activity_at_pass_start_ = 0;
  int64_t earliest_in_pass_ms_ = kNever;
  int64_t quiet_until_ms_ = 0;

  // No counter shows the traces of a flushed database, so its sweep is repeated once they expire.
  int64_t sweep_again_ms_ = kNever;

  bool woken_ = false;
  bool stopping_ = false;
  Condition wakeup_;
  FiberGroup fiber_;
};

}  // namespace fusee
