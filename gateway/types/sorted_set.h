#pragma once

#include <absl/functional/function_ref.h>

#include <cstdint>
#include <optional>
#include <span>
#include <string_view>

#include "gateway/types/member_map.h"

namespace fusee {

struct ScoredMember {
  std::string_view name;
  double score = 0;  // never NaN
};

// A sorted set's order: by score, then by the name's bytes.
inline bool comes_before(const ScoredMember& left, const ScoredMember& right) {
  return left.score != right.score ? left.score < right.score : left.name < right.name;
}

// One end of a range of scores.
struct ScoreBound {
  double score = 0;
  bool exclusive = false;
};

// One end of a range of names.
struct NameBound {
  enum class Kind : uint8_t { lowest, inclusive, exclusive, highest };

  Kind kind = Kind::lowest;
  std::string_view name;
};

// A view of a collection as a sorted set. A member's rank is the number of members before it.
//
// A small one is a Packed sequence of names and scores, in order. A large one has the scores by
// name in tree 0, as any MemberMap, and the order in tree 1, whose keys are a score and then a
// name. It stays in its trees.
class SortedSet {
 public:
  // The name dies when the visitor returns, which says whether to go on. It may not edit this set.
  using Visitor = absl::FunctionRef<bool(ScoredMember)>;
  // Hands members to a visitor, until that returns false.
  using Source = absl::FunctionRef<void(Visitor)>;

  // The most members that a prefetch helps with.
  static constexpr size_t kBatchMembers = 256;

  // Null is an absent key, which is empty and cannot be added to.
  explicit SortedSet(Collection* collection) : members_(collection) {}

  [[nodiscard]] Collection* collection() const { return members_.collection(); }
  [[nodiscard]] bool is_packed() const { return members_.is_packed(); }
  [[nodiscard]] uint64_t size() const { return members_.size(); }

  // For scans and samples, whose elements score_in() reads.
  [[nodiscard]] const MemberMap& members() const { return members_; }
  [[nodiscard]] static double score_in(const Element& member);

  [[nodiscard]] std::optional<double> score_of(std::string_view name) const;
  // The member must be present, with that score.
  [[nodiscard]] uint64_t rank_of(ScoredMember member) const;
  [[nodiscard]] RankRange ranks_between(ScoreBound min, ScoreBound max) const;
  // Meant for sets whose names are in order, as they are when all scores are equal. In a packed
  // set whose names are not, it finds what Redis does when it looks in `direction`.
  [[nodiscard]] RankRange ranks_between(NameBound min, NameBound max, Direction direction) const;

  // The ranks must exist.
  void visit(RankRange ranks, Direction direction, Visitor visitor) const;
  // In ascending order.
  void for_each(Visitor visitor) const { visit({0, size()}, Direction::forward, visitor); }

  // Adds a member or changes its score. True if the name is new.
  bool put(ScoredMember member, PackedLimits limits);
  // The same for many, in any order. Returns how many of the names are new.
  uint64_t put_all(std::span<const ScoredMember> members, PackedLimits limits);
  // For an empty set, and a source that gives each name once.
  void fill(Source source, PackedLimits limits);
  // As put(), for a caller that has just asked for score_of().
  void replace(ScoredMember member, std::optional<double> old_score, PackedLimits limits);
  bool erase(std::string_view name);
  void erase(RankRange ranks);

  // Ahead of changing or erasing these members.
  void prefetch_for_put(std::span<const ScoredMember> members) const;
  void prefetch_for_erase(std::span<const std::string_view> names) const;

 private:
  [[nodiscard]] Tree& order() const { return collection()->tree(1); }
  [[nodiscard]] uint64_t count_below(double score, bool or_equal) const;
  [[nodiscard]] uint64_t count_below(NameBound bound, bool or_equal) const;
  [[nodiscard]] double score_at(uint64_t rank) const;
  bool insert_packed(ScoredMember member, bool is_new, PackedLimits limits);
  void insert_in_order(ScoredMember member);

  MemberMap members_;
};

}  // namespace fusee
