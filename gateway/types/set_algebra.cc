#include "gateway/types/set_algebra.h"

#include <absl/container/flat_hash_set.h>

#include <algorithm>
#include <string>

namespace fusee::set_algebra {
namespace {

constexpr size_t kProbedMembers = 256;
constexpr size_t kProbedBytes = size_t{1} << 20;

// Takes the members of `source` that are in all of `others`, or in none. They are probed in
// batches, so that their leaves are fetched together.
void filter(const Set& source, std::span<const Set> others, bool in_all, Sink take) {
  std::vector<std::string> batch;
  size_t bytes = 0;
  uint64_t left = source.size();
  source.for_each([&](Element& member) {
    bytes += batch.emplace_back(member.name()).size();
    if (--left > 0 && batch.size() < kProbedMembers && bytes < kProbedBytes) return true;
    std::vector<std::string_view> kept(batch.begin(), batch.end());
    for (const Set& other : others) {
      other.prefetch(kept);
      std::erase_if(kept, [&](std::string_view name) { return other.contains(name) != in_all; });
    }
    const bool go_on = std::ranges::all_of(kept, take);
    batch.clear();
    bytes = 0;
    return go_on;
  });
}

}  // namespace

void intersect(std::vector<Set> sets, Sink take) {
  std::ranges::stable_sort(sets, {}, &Set::size);
  filter(sets.front(), std::span(sets).subspan(1), true, take);
}

// The largest set is probed rather than remembered.
void unite(std::vector<Set> sets, Sink take) {
  std::iter_swap(sets.begin(), std::ranges::max_element(sets, {}, &Set::size));
  bool go_on = true;
  sets.front().for_each([&](Element& member) { return go_on = take(member.name()); });
  absl::flat_hash_set<std::string> taken;
  for (size_t i = 1; i < sets.size() && go_on; ++i) {
    filter(sets[i], std::span(sets).first(1), false, [&](std::string_view name) {
      return go_on = (sets.size() > 2 && !taken.emplace(name).second) || take(name);
    });
  }
}

// Reading a much smaller set once is cheaper than probing it for every member of the first.
void subtract(std::vector<Set> sets, Sink take) {
  absl::flat_hash_set<std::string> excluded;
  std::vector<Set> probed;
  for (const Set& other : std::span(sets).subspan(1)) {
    if (other.size() > sets.front().size() / 4) {
      probed.push_back(other);
      continue;
    }
    other.for_each([&](Element& member) {
      excluded.emplace(member.name());
      return true;
    });
  }
  filter(sets.front(), probed, false, [&](std::string_view name) {
    return excluded.contains(absl::string_view(name.data(), name.size())) || take(name);
  });
}

}  // namespace fusee::set_algebra
