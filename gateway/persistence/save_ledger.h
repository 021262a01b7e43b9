#pragma once

#include <absl/functional/function_ref.h>

#include <cstdint>

#include "gateway/persistence/draft_file.h"
#include "gateway/state/gateway_state.h"

namespace fusee {

// What the gateways agree on about saving. It is stored as these bytes, and since its size never
// changes it can be rewritten in a full pool. Times are Unix milliseconds.
struct SaveRecord {
  uint64_t version = 0;
  uint64_t changes = 0;  // since the last save
  uint64_t saver = 0;    // the member that is saving; void once the master has removed it
  uint64_t saves = 0;
  uint64_t imports = 0;
  int64_t saved_ms = 0;  // at first, when the record was made
  int64_t began_ms = 0;  // the latest save, whether it runs, failed or succeeded
  int64_t took_ms = -1;
  int64_t failed_ms = 0;
  uint64_t failures = 0;  // in a row
};

// The record in the pool, and this gateway's copy of it. Calls that suspend throw the pool's
// errors.
class SaveLedger {
 public:
  explicit SaveLedger(GatewayState& gateway);

  [[nodiscard]] const SaveRecord& known() const { return known_; }
  // `edit` may run several times. Other gateways learn of the result soon.
  void update(absl::FunctionRef<void(SaveRecord&)> edit);
  // Returns once every linked gateway knows what this one does.
  void spread();

  // The version of this host's file that the cluster last loaded or wrote.
  [[nodiscard]] FileStamp own_file(const std::string& path);
  void set_own_file(const std::string& path, FileStamp stamp);

 private:
  void learn(const SaveRecord& record);

  GatewayState& gateway_;
  SaveRecord known_;
};

}  // namespace fusee
