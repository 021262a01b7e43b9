#include "gateway/types/member_batch.h"

#include <string>

namespace fusee {
namespace {

constexpr size_t kMaxBatchedNameBytes = size_t{1} << 20;

}  // namespace

void in_batches(SortedSet::Source source, absl::FunctionRef<bool(std::span<ScoredMember>)> take) {
  std::string names;
  std::vector<size_t> lengths;
  std::vector<ScoredMember> batch;
  const auto hand_over = [&] {
    for (size_t i = 0, start = 0; i < batch.size(); start += lengths[i++]) {
      batch[i].name = std::string_view(names).substr(start, lengths[i]);
    }
    const bool go_on = take(batch);
    names.clear();
    lengths.clear();
    batch.clear();
    return go_on;
  };
  source([&](ScoredMember member) {
    names += member.name;
    lengths.push_back(member.name.size());
    batch.push_back({.score = member.score});
    const bool full =
        batch.size() == SortedSet::kBatchMembers || names.size() >= kMaxBatchedNameBytes;
    return !full || hand_over();
  });
  if (!batch.empty()) hand_over();
}

std::vector<std::string_view> names_of(std::span<const ScoredMember> members) {
  std::vector<std::string_view> names;
  names.reserve(members.size());
  for (const ScoredMember member : members) names.push_back(member.name);
  return names;
}

}  // namespace fusee
