#include "gateway/types/set.h"

#include "gateway/text/numbers.h"
#include "gateway/types/packed.h"

namespace fusee {
namespace {

// Redis 7.0 does not pack other sets, so it has no setting for these.
constexpr PackedLimits kPackedSetLimits{.entries = 128, .string_bytes = 64};

}  // namespace

bool integer_text_less(std::string_view left, std::string_view right) {
  const bool negative = left.starts_with('-');
  if (negative != right.starts_with('-')) return negative;
  if (negative) std::swap(left, right);
  return left.size() != right.size() ? left.size() < right.size() : left < right;
}

// The mark says that it no longer is one.
bool Set::is_integer_set() const {
  return is_packed() && !Packed(packed_bytes()).marked();
}

bool Set::add(std::string_view member, uint64_t max_integers) {
  if (!is_packed()) return put(member, {}, {});
  if (contains(member)) return false;
  const Packed packed(packed_bytes());
  const size_t bytes = packed.end() + Packed::bytes_for(member.size()) + Packed::bytes_for(0);
  if (packed.marked() || size() >= max_integers || bytes > Collection::kMaxPackedBytes ||
      !parse_integer(member)) {
    Packed::mark(collection()->edit_packed(), true);
    return put(member, {}, kPackedSetLimits);
  }
  size_t place = Packed::begin();
  for (size_t offset = place; place < packed.end(); place = offset = packed.skip(offset, 1)) {
    if (!integer_text_less(packed.next(offset), member)) break;
  }
  std::string& edited = collection()->edit_packed();
  Packed::insert(edited, Packed::insert(edited, place, member), {});
  return true;
}

}  // namespace fusee
