#include "gateway/types/sorted_set.h"

#include <absl/container/inlined_vector.h>

#include <algorithm>
#include <bit>
#include <cmath>
#include <string>
#include <vector>

#include "gateway/types/member_batch.h"
#include "gateway/types/packed.h"

namespace fusee {
namespace {

constexpr size_t kScoreBytes = sizeof(double);
constexpr uint64_t kScoreSignBit = uint64_t{1} << 63;
constexpr size_t kMaxPrefetchedMemberBytes = 4096;
// The two zeros are one score in the order, so an item's value tells them apart.
constexpr std::string_view kNegativeZeroMark = "-";

std::string score_bytes(uint64_t bits) {
  std::string bytes(kScoreBytes, '\0');
  for (size_t i = kScoreBytes; i-- > 0; bits >>= 8) bytes[i] = static_cast<char>(bits);
  return bytes;
}

uint64_t score_bits(std::string_view bytes) {
  uint64_t bits = 0;
  for (size_t i = 0; i < kScoreBytes; ++i) {
    bits = bits << 8 | (i < bytes.size() ? static_cast<uint8_t>(bytes[i]) : 0U);
  }
  return bits;
}

// A member's value. Trailing zero bytes are left out, and round numbers have many.
std::string stored_score(double score) {
  std::string bytes = score_bytes(std::bit_cast<uint64_t>(score));
  bytes.resize(bytes.find_last_not_of('\0') + 1);
  return bytes;
}

double loaded_score(std::string_view value) {
  return std::bit_cast<double>(score_bits(value));
}

bool is_negative_zero(double score) {
  return score == 0 && std::signbit(score);
}

double without_negative_zero(double score) {
  return score == 0 ? 0 : score;
}

// Its bytes sort as comes_before() does.
std::string order_key(ScoredMember member) {
  const auto bits = std::bit_cast<uint64_t>(without_negative_zero(member.score));
  return score_bytes((bits & kScoreSignBit) != 0 ? ~bits : bits | kScoreSignBit)
      .append(member.name);
}

ScoredMember member_in_order(Item& item) {
  const std::string_view key = item.key();
  const uint64_t bits = score_bits(key);
  const auto score =
      std::bit_cast<double>((bits & kScoreSignBit) != 0 ? bits ^ kScoreSignBit : ~bits);
  return {key.substr(kScoreBytes), item.value_size() == 0 ? score : -score};
}

ScoredMember next_scored(const Packed& packed, size_t& offset) {
  const std::string_view name = packed.next(offset);
  return {name, loaded_score(packed.next(offset))};
}

struct PackedPlace {
  uint64_t rank = 0;
  size_t offset = Packed::begin();
};

// Of the first member for which `holds` is false.
template <typename Predicate>
PackedPlace packed_place_after(const Packed& packed, Predicate holds) {
  PackedPlace place;
  for (size_t next = place.offset; next < packed.end() && holds(next_scored(packed, next));) {
    place = {place.rank + 1, next};
  }
  return place;
}

// With `or_equal`, the bound's own name counts as below it.
bool name_is_below(std::string_view name, NameBound bound, bool or_equal) {
  if (bound.kind == NameBound::Kind::lowest) return false;
  if (bound.kind == NameBound::Kind::highest) return true;
  return or_equal ? name <= bound.name : name < bound.name;
}

RankRange ranks_from_to(uint64_t first, uint64_t end) {
  return first < end ? RankRange{first, end - first} : RankRange{};
}

}  // namespace

double SortedSet::score_in(const Element& member) {
  return loaded_score(member.value());
}

std::optional<double> SortedSet::score_of(std::string_view name) const {
  std::optional<double> score;
  members_.find(name, [&](Element& member) { score = score_in(member); });
  return score;
}

double SortedSet::score_at(uint64_t rank) const {
  double score = 0;
  order().at(rank, [&](Item& item) { score = member_in_order(item).score; });
  return score;
}

uint64_t SortedSet::rank_of(ScoredMember member) const {
  if (!is_packed()) return order().seek(order_key(member)).rank;
  const auto is_before = [&](ScoredMember other) { return comes_before(other, member); };
  return packed_place_after(Packed(members_.packed_bytes()), is_before).rank;
}

uint64_t SortedSet::count_below(double score, bool or_equal) const {
  if (is_packed()) {
    const auto is_below = [&](ScoredMember other) {
      return or_equal ? other.score <= score : other.score < score;
    };
    return packed_place_after(Packed(members_.packed_bytes()), is_below).rank;
  }
  const std::string prefix = order_key({{}, score});
  return or_equal ? order().rank_after_prefix(prefix) : order().seek(prefix).rank;
}

RankRange SortedSet::ranks_between(ScoreBound min, ScoreBound max) const {
  return ranks_from_to(count_below(min.score, min.exclusive),
                       count_below(max.score, !max.exclusive));
}

// For trees. One descent will do if all scores are equal; otherwise it searches the ranks.
uint64_t SortedSet::count_below(NameBound bound, bool or_equal) const {
  if (bound.kind == NameBound::Kind::lowest) return 0;
  if (bound.kind == NameBound::Kind::highest) return size();
  if (const double score = score_at(0); score == score_at(size() - 1)) {
    const Tree::Position position = order().seek(order_key({bound.name, score}));
    return position.rank + (position.found && or_equal ? 1 : 0);
  }
  uint64_t low = 0;
  for (uint64_t high = size(); low < high;) {
    const uint64_t middle = (low + high) / 2;
    order().at(middle, [&](Item& item) {
      if (name_is_below(member_in_order(item).name, bound, or_equal)) {
        low = middle + 1;
      } else {
        high = middle;
      }
    });
  }
  return low;
}

RankRange SortedSet::ranks_between(NameBound min, NameBound max, Direction direction) const {
  const bool past_min = min.kind == NameBound::Kind::exclusive;
  const bool past_max = max.kind == NameBound::Kind::inclusive;
  if (!is_packed()) return ranks_from_to(count_below(min, past_min), count_below(max, past_max));
  const auto too_low = [&](std::string_view name) { return name_is_below(name, min, past_min); };
  const auto too_high = [&](std::string_view name) { return !name_is_below(name, max, past_max); };
  absl::InlinedVector<std::string_view, 16> names;
  for_each([&](ScoredMember member) {
    names.push_back(member.name);
    return true;
  });
  if (names.empty() || too_low(names.back()) || too_high(names.front())) return {};
  if (direction == Direction::forward) {
    auto* first = std::find_if_not(names.begin(), names.end(), too_low);
    return ranks_from_to(first - names.begin(),
                         std::find_if(first, names.end(), too_high) - names.begin());
  }
  const auto last = std::find_if_not(names.rbegin(), names.rend(), too_high);
  return ranks_from_to(names.rend() - std::find_if(last, names.rend(), too_low),
                       names.rend() - last);
}

void SortedSet::visit(RankRange ranks, Direction direction, Visitor visitor) const {
  if (!is_packed()) {
    order().visit(ranks.first, ranks.count, direction,
                  [&](Item& item) { return visitor(member_in_order(item)); });
    return;
  }
  const Packed packed(members_.packed_bytes());
  size_t offset = packed.skip(Packed::begin(), 2 * ranks.first);
  absl::InlinedVector<ScoredMember, 16> members(ranks.count);
  for (ScoredMember& member : members) member = next_scored(packed, offset);
  if (direction == Direction::backward) std::ranges::reverse(members);
  for (const ScoredMember member : members) {
    if (!visitor(member)) return;
  }
}

bool SortedSet::put(ScoredMember member, PackedLimits limits) {
  const std::optional<double> old_score = score_of(member.name);
  replace(member, old_score, limits);
  return !old_score;
}

uint64_t SortedSet::put_all(std::span<const ScoredMember> members, PackedLimits limits) {
  uint64_t added = 0;
  for (size_t i = 0; i < members.size(); ++i) {
    if (i % kBatchMembers == 0) prefetch_for_put(members.subspan(i));
    added += put(members[i], limits) ? 1 : 0;
  }
  return added;
}

// A set that ends in its trees gets back the negative zeros that packing took from it.
void SortedSet::fill(Source source, PackedLimits limits) {
  std::vector<std::string> negative_zeros;
  source([&](ScoredMember member) {
    replace(member, std::nullopt, limits);
    if (is_packed() && is_negative_zero(member.score)) negative_zeros.emplace_back(member.name);
    return true;
  });
  if (is_packed()) return;
  for (const std::string& name : negative_zeros) replace({name, -0.0}, std::nullopt, limits);
}

void SortedSet::replace(ScoredMember member, std::optional<double> old_score, PackedLimits limits) {
  if (old_score == member.score) return;
  if (is_packed()) {
    if (old_score) members_.erase(member.name);
    if (insert_packed(member, !old_score, limits)) return;
    for_each([&](ScoredMember packed) {
      insert_in_order(packed);
      return true;
    });
  } else if (old_score) {
    order().erase(order_key({member.name, *old_score}));
  }
  insert_in_order(member);
  // With no room in the limits, this also moves any packed members to their tree.
  members_.put(member.name, stored_score(member.score), {});
}

// False if it does not fit. As in Redis, the packed form has no negative zero.
bool SortedSet::insert_packed(ScoredMember member, bool is_new, PackedLimits limits) {
  if (is_new && (size() >= limits.entries || member.name.size() > limits.string_bytes)) {
    return false;
  }
  const Packed packed(members_.packed_bytes());
  const std::string value = stored_score(without_negative_zero(member.score));
  if (packed.end() + Packed::bytes_for(member.name.size()) + Packed::bytes_for(value.size()) >
      Collection::kMaxPackedBytes) {
    return false;
  }
  const auto is_before = [&](ScoredMember other) { return comes_before(other, member); };
  const size_t offset = packed_place_after(packed, is_before).offset;
  std::string& edited = collection()->edit_packed();
  Packed::insert(edited, Packed::insert(edited, offset, member.name), value);
  return true;
}

void SortedSet::insert_in_order(ScoredMember member) {
  order().put(order_key(member), is_negative_zero(member.score) ? kNegativeZeroMark : "");
}

bool SortedSet::erase(std::string_view name) {
  if (!is_packed()) {
    const std::optional<double> score = score_of(name);
    if (!score) return false;
    order().erase(order_key({name, *score}));
  }
  return members_.erase(name);
}

void SortedSet::erase(RankRange ranks) {
  if (ranks.count == 0) return;
  if (is_packed()) {
    const size_t offset = Packed(members_.packed_bytes()).skip(Packed::begin(), 2 * ranks.first);
    return Packed::erase(collection()->edit_packed(), offset, 2 * ranks.count);
  }
  if (ranks.count == size()) {
    collection()->tree(0).clear();
  } else {
    in_batches([&](Visitor take) { visit(ranks, Direction::forward, take); },
               [&](std::span<ScoredMember> batch) {
                 members_.prefetch(names_of(batch));
                 for (const ScoredMember member : batch) members_.erase(member.name);
                 return true;
               });
  }
  order().erase(ranks.first, ranks.count);
}

void SortedSet::prefetch_for_erase(std::span<const std::string_view> names) const {
  if (names.size() < 2 || is_packed() || !order().is_remote()) return;
  names = names.first(std::min(names.size(), kBatchMembers));
  members_.prefetch(names);
  std::vector<std::string> keys;
  for (const std::string_view name : names) {
    if (name.size() > kMaxPrefetchedMemberBytes) continue;
    if (const auto score = score_of(name)) keys.push_back(order_key({name, *score}));
  }
  order().prefetch(keys);
}

void SortedSet::prefetch_for_put(std::span<const ScoredMember> members) const {
  if (members.size() < 2 || is_packed() || !order().is_remote()) return;
  members = members.first(std::min(members.size(), kBatchMembers));
  prefetch_for_erase(names_of(members));
  std::vector<std::string> keys;
  for (const ScoredMember member : members) {
    if (member.name.size() <= kMaxPrefetchedMemberBytes) keys.push_back(order_key(member));
  }
  order().prefetch(keys);
}

}  // namespace fusee
