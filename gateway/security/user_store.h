#pragma once

#include <absl/functional/function_ref.h>

#include <functional>
#include <map>
#include <string>

#include "fuseecore/runtime/sync.h"
#include "gateway/security/user_files.h"
#include "gateway/state/gateway_state.h"

namespace fusee {

// The cluster's users. They live in the pool, and each gateway holds a copy.
//
// Invariant: when a change returns, every linked gateway has it in force. Any other reads the pool
// before it serves, and doubts its copy from a gap on the bus until it has read the pool again.
class UserStore {
 public:
  struct Record {
    AclRules rules;         // none once it is deleted
    uint64_t birth = 0;     // tells it from an earlier user of its name; once deleted, says when
    bool declared = false;  // a file has named it
    bool changed = false;   // by a command, which wins over files
  };
  using Records = std::map<std::string, Record, std::less<>>;

  // `changed` is called when the records or the doubt have changed. It must not suspend.
  UserStore(GatewayState& gateway, std::function<void()> changed);

  // Call it once the bus has started. Throws if the users cannot be known.
  void start(const DeclaredUsers& declared);
  void stop();

  [[nodiscard]] const Records& records() const { return records_; }
  [[nodiscard]] bool in_doubt() const { return gaps_read_ != gaps_; }

  // These suspend, and throw the pool's errors.
  void settle_doubt();
  // Creates the user if need be. Throws std::invalid_argument.
  void set_user(std::string_view name, const AclRules& rules);
  size_t delete_users(Words names);
  // The default user stays as it is unless it is among them.
  void replace_users(const DeclaredUsers& users);

  // Call it once they are in a file. It suspends, and does without a pool that fails.
  void note_saved(const DeclaredUsers& users);

 private:
  void change(absl::FunctionRef<void(Records&)> edit);
  void merge(Records& records, const DeclaredUsers& declared) const;
  void recover_from_loss(const DeclaredUsers& declared);
  void doubt();
  void reload();
  void adopt(std::string_view bytes);
  void follow_pool();

  GatewayState& gateway_;
  std::function<void()> changed_;
  Records records_;
  uint64_t version_ = 0;
  uint64_t gaps_ = 0;
  uint64_t gaps_read_ = 0;
  bool started_ = false;
  bool has_lost_link_ = false;
  bool stopping_ = false;
  Condition stirred_;
  FiberGroup follower_;
};

}  // namespace fusee
