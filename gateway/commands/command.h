#pragma once

#include <array>
#include <cstdint>
#include <span>
#include <string_view>
#include <vector>

#include "gateway/text/numbers.h"

namespace fusee {

class Call;

// A request: the command's name, then its arguments.
using Words = std::span<const std::string_view>;

// In these three sets, a member's bit number is the index of its name.
namespace flag {
inline constexpr uint32_t kWrite = 1U << 0, kReadOnly = 1U << 1, kDenyOom = 1U << 2,
                          kAdmin = 1U << 3, kNoScript = 1U << 4, kLoading = 1U << 5,
                          kStale = 1U << 6, kFast = 1U << 7, kNoAuth = 1U << 8,
                          kAllowBusy = 1U << 9, kMovableKeys = 1U << 10;
inline constexpr std::array<std::string_view, 11> kNames{
    "write", "readonly", "denyoom", "admin",      "noscript",   "loading",
    "stale", "fast",     "no_auth", "allow_busy", "movablekeys"};
}  // namespace flag

namespace acl {
inline constexpr uint32_t kKeyspace = 1U << 0, kRead = 1U << 1, kWrite = 1U << 2, kSet = 1U << 3,
                          kSortedSet = 1U << 4, kList = 1U << 5, kHash = 1U << 6, kString = 1U << 7,
                          kBitmap = 1U << 8, kHyperLogLog = 1U << 9, kGeo = 1U << 10,
                          kStream = 1U << 11, kAdmin = 1U << 12, kFast = 1U << 13, kSlow = 1U << 14,
                          kDangerous = 1U << 15, kConnection = 1U << 16;
inline constexpr std::array<std::string_view, 17> kNames{
    "@keyspace", "@read",   "@write",  "@set",         "@sortedset", "@list",
    "@hash",     "@string", "@bitmap", "@hyperloglog", "@geo",       "@stream",
    "@admin",    "@fast",   "@slow",   "@dangerous",   "@connection"};
}  // namespace acl

namespace key_use {
inline constexpr uint32_t kRo = 1U << 0, kRw = 1U << 1, kOw = 1U << 2, kRm = 1U << 3,
                          kAccess = 1U << 4, kUpdate = 1U << 5, kInsert = 1U << 6,
                          kDelete = 1U << 7, kVariable = 1U << 8;
inline constexpr std::array<std::string_view, 9> kNames{
    "RO", "RW", "OW", "RM", "access", "update", "insert", "delete", "variable_flags"};
}  // namespace key_use

// Where some of a command's keys are, and what it does with them.
struct KeySpec {
  uint32_t use = 0;
  int first = 1;
  int last = 0;  // counted from `first`; if negative, from the end
  int step = 1;
  uint32_t (*use_in)(Words) = nullptr;  // for key_use::kVariable
  bool counted = false;                 // the word at `first` says how many keys follow it
};

enum class Scope : uint8_t {
  // Runs in a transaction, perhaps several times and together with its neighbours. It touches
  // nothing but Call::db() and the reply.
  transaction,
  // Runs once and alone. It may change the connection and call the Client, and has no Call::db().
  gateway,
};

struct Command {
  std::string_view name;  // lower case; "client|id" for a subcommand
  int arity = 0;          // words, the name included; if negative, at least that many
  void (*run)(Call&) = nullptr;
  uint32_t flags = 0;
  std::vector<KeySpec> keys;
  std::string_view since;   // the version of Redis that introduced it
  std::string_view syntax;  // see syntax.h
  std::string_view summary;
  uint32_t categories = 0;  // the table adds the family's, and those that the flags imply

  // Set by the table.
  Scope scope = Scope::gateway;
  std::string_view group;
  std::vector<const Command*> subcommands;

  [[nodiscard]] bool accepts(size_t words) const {
    return arity >= 0 ? words == static_cast<size_t>(arity) : words >= static_cast<size_t>(-arity);
  }

  // "id" for "client|id".
  [[nodiscard]] std::string_view own_name() const { return name.substr(name.find('|') + 1); }

  // Calls visit(key, spec). The command must accept the number of words.
  template <typename Visitor>
  void for_each_key(Words words, Visitor visit) const {
    for (const KeySpec& spec : keys) {
      if (spec.counted) {
        const int64_t count = parse_integer(words[spec.first]).value_or(0);
        if (count < 0 || count >= std::ssize(words) - spec.first) continue;
        for (const std::string_view key : words.subspan(spec.first + 1, count)) visit(key, spec);
        continue;
      }
      const ptrdiff_t last = (spec.last < 0 ? std::ssize(words) : spec.first) + spec.last;
      for (ptrdiff_t at = spec.first; at <= last; at += spec.step) visit(words[at], spec);
    }
  }
};

}  // namespace fusee
