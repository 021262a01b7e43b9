#include "gateway/types/sampling.h"

#include <absl/container/flat_hash_set.h>

#include <algorithm>

#include "fuseecore/runtime/scheduler.h"

namespace fusee {
namespace {

constexpr uint64_t kPicksAtOnce = 1024;

}  // namespace

// Floyd's algorithm, which draws once per rank.
std::vector<uint64_t> distinct_ranks(Scheduler& dice, uint64_t size, uint64_t count) {
  if (count == 1) return {dice.random() % size};
  absl::flat_hash_set<uint64_t> chosen;
  for (uint64_t top = size - count; top < size; ++top) {
    if (!chosen.insert(dice.random() % (top + 1)).second) chosen.insert(top);
  }
  std::vector<uint64_t> ranks(chosen.begin(), chosen.end());
  std::ranges::sort(ranks, std::greater());
  return ranks;
}

uint64_t sample_size(const MemberMap& members, int64_t count) {
  return count < 0 && members.size() > 0 ? -static_cast<uint64_t>(count)
                                         : std::min(static_cast<uint64_t>(count), members.size());
}

void sample(Scheduler& dice, const MemberMap& members, int64_t count, Element::Reader read) {
  uint64_t left = sample_size(members, count);
  if (count >= 0 && left == members.size()) {
    return members.for_each([&](Element& member) {
      read(member);
      return true;
    });
  }
  if (count >= 0) return members.read_ranks(distinct_ranks(dice, members.size(), left), read);
  for (std::vector<uint64_t> ranks; left > 0; left -= ranks.size()) {
    ranks.resize(std::min(left, kPicksAtOnce));
    for (uint64_t& rank : ranks) rank = dice.random() % members.size();
    members.read_ranks(ranks, read);
  }
}

}  // namespace fusee
