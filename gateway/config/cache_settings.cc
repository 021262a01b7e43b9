#include <algorithm>
#include <array>

#include "gateway/config/setting_builders.h"
#include "gateway/text/ascii.h"

namespace fusee::setting {
namespace {

using Evict = CachePolicy::Evict;

struct NamedPolicy {
  std::string_view name;
  Evict evict;
  bool only_expiring;
};

constexpr std::array<NamedPolicy, 8> kPolicies{{{"volatile-lru", Evict::least_recent, true},
                                                {"volatile-lfu", Evict::least_frequent, true},
                                                {"volatile-random", Evict::random, true},
                                                {"volatile-ttl", Evict::nearest_deadline, true},
                                                {"allkeys-lru", Evict::least_recent, false},
                                                {"allkeys-lfu", Evict::least_frequent, false},
                                                {"allkeys-random", Evict::random, false},
                                                {"noeviction", Evict::nothing, false}}};

std::string get_policy(const Settings& settings) {
  return std::string(std::ranges::find_if(kPolicies, [&](const NamedPolicy& policy) {
                       return policy.evict == settings.cache.evict &&
                              policy.only_expiring == settings.cache.only_expiring;
                     })->name);
}

void set_policy(Settings& settings, std::string_view text) {
  std::string names;
  for (const NamedPolicy& policy : kPolicies) {
    if (is_keyword(text, policy.name)) {
      settings.cache.evict = policy.evict;
      settings.cache.only_expiring = policy.only_expiring;
      return;
    }
    names.append(names.empty() ? "" : ", ").append(policy.name);
  }
  require(false, "argument(s) must be one of the following: " + names);
}

template <typename Number>
auto in_cache(Number CachePolicy::*field) {
  return [field](auto& settings) -> auto& {
    return settings.cache.*field;
  };
}

}  // namespace

std::vector<Setting> cache_settings() {
  return {
      number("maxmemory", in_cache(&CachePolicy::max_bytes), read_size, 0, UINT64_MAX),
      {"maxmemory-policy", get_policy, set_policy},
      number("maxmemory-samples", in_cache(&CachePolicy::samples), read_count, 1, kMaxInt32),
      number("lfu-log-factor", in_cache(&CachePolicy::frequency_log_factor), read_count, 0,
             kMaxInt32),
      number("lfu-decay-time", in_cache(&CachePolicy::frequency_decay_minutes), read_count, 0,
             kMaxInt32),
  };
}

}  // namespace fusee::setting
