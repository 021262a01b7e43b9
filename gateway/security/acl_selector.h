#pragma once

#include <absl/container/flat_hash_set.h>

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "gateway/commands/command.h"

namespace fusee {

// Why a request may not run. Of two, the later reason or word says more.
struct Denial {
  enum class Reason : uint8_t { command, key, auth, channel };

  Reason reason = Reason::command;
  size_t word = 0;  // the key or channel
};

// The bit of a category that is named without its "@", in any case; zero if there is none.
[[nodiscard]] uint32_t find_acl_category(std::string_view name);

// A set of commands, keys and channels that may be used together.
class AclSelector {
 public:
  explicit AclSelector(bool all_channels) : all_channels_(all_channels) {}

  // Throws std::invalid_argument with the reason.
  void apply(std::string_view rule);

  [[nodiscard]] std::optional<Denial> check(const Command& command, Words words) const;
  [[nodiscard]] bool allows_channel(std::string_view name, bool is_pattern) const;
  [[nodiscard]] bool reads_every_key() const;
  [[nodiscard]] bool allows_everything() const;

  // Rules with spaces between them, which make this selector from a new one.
  [[nodiscard]] std::string describe() const;
  [[nodiscard]] std::string describe_commands() const;
  [[nodiscard]] std::string describe_keys() const;
  [[nodiscard]] std::string describe_channels() const;

 private:
  struct KeyRule {
    std::string pattern;
    uint8_t rights = 0;
  };

  void add_key_rule(std::string_view rule);
  void add_channel(std::string_view pattern);
  void set_all_commands(bool allowed);
  void set_category(uint32_t category, bool allowed);
  void set_named(const std::string& name, bool allowed);
  void set_command(const Command& command, bool allowed);
  [[nodiscard]] bool allows_command(const Command& command, Words words) const;
  [[nodiscard]] bool allows_key(std::string_view key, uint32_t use) const;
  [[nodiscard]] uint32_t best_category(const AclSelector& described, uint32_t used) const;

  bool from_all_commands_ = false;  // the rules began with +@all
  absl::flat_hash_set<const Command*> commands_;
  std::map<const Command*, std::vector<std::string>> first_arguments_;
  // Rules about Redis commands that Fusee lacks. They are kept for the way back to Redis.
  std::map<std::string, bool> absent_commands_;
  bool all_keys_ = false;
  std::vector<KeyRule> keys_;
  bool all_channels_;
  std::vector<std::string> channels_;
};

}  // namespace fusee
