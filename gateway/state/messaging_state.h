#pragma once

#include <array>
#include <cstdint>
#include <map>
#include <set>
#include <string>

// What a connection has asked to be told.
namespace fusee {

enum class ChannelKind : uint8_t { plain, pattern, shard };
inline constexpr std::array kChannelKinds{ChannelKind::plain, ChannelKind::pattern,
                                          ChannelKind::shard};

struct Subscriptions {
  // Each name, and how many subscriptions came before it.
  using Names = std::map<std::string, uint64_t, std::less<>>;

  std::array<Names, kChannelKinds.size()> by_kind;
  uint64_t ever_made = 0;
  size_t count = 0;
  size_t bytes = 0;

  [[nodiscard]] Names& of(ChannelKind kind) { return by_kind[static_cast<size_t>(kind)]; }
  [[nodiscard]] const Names& of(ChannelKind kind) const {
    return by_kind[static_cast<size_t>(kind)];
  }
};

struct TrackingState {
  bool on = false;
  bool broadcast = false;
  bool opt_in = false;
  bool opt_out = false;
  bool no_loop = false;
  bool caching_given = false;  // CLIENT CACHING applies to the next command
  bool redirect_broken = false;
  uint64_t redirect = 0;  // a client's id
  std::set<std::string> prefixes;

  [[nodiscard]] int64_t shown_redirect() const { return on ? static_cast<int64_t>(redirect) : -1; }
  [[nodiscard]] bool remembers_reads() const {
    return on && !broadcast && (opt_in ? caching_given : !caching_given);
  }
};

}  // namespace fusee
