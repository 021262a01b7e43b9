#include <algorithm>
#include <vector>

#include "gateway/commands/collections.h"
#include "gateway/commands/deletion.h"
#include "gateway/commands/families.h"
#include "gateway/types/sampling.h"
#include "gateway/types/set_algebra.h"

namespace fusee {
namespace {

using SetOperation = void (*)(std::vector<Set>, set_algebra::Sink);

Set set_to_read(const Call& call) {
  return Set(look_up_collection(call, call.key(1), ValueType::set));
}

Set set_if_any(const Call& call, size_t key = 1) {
  return Set(find_collection(call, call.key(key), ValueType::set));
}

void sadd(Call& call) {
  Set set(find_or_create(call, call.key(1), ValueType::set));
  set.prefetch(call.args_from(2));
  int64_t added = 0;
  for (const std::string_view member : call.args_from(2)) {
    added += set.add(member, call.settings().set_packed_integers) ? 1 : 0;
  }
  if (added > 0) call.notify(event_class::kSet, "sadd", call.key(1));
  call.reply().integer(added);
}

void srem(Call& call) {
  remove_members(call, ValueType::set, event_class::kSet, "srem");
}

void smove(Call& call) {
  Set source = set_if_any(call);
  if (source.size() == 0) return call.reply().integer(0);
  const std::string_view member = call.arg(3);
  if (set_if_any(call, 2).collection() == source.collection()) {
    return call.reply().boolean_integer(source.contains(member));
  }
  if (!source.erase(member)) return call.reply().integer(0);
  call.notify(event_class::kSet, "srem", call.key(1));
  if (source.size() == 0) delete_key(call, call.key(1));
  Set target(find_or_create(call, call.key(2), ValueType::set));
  if (target.add(member, call.settings().set_packed_integers)) {
    call.notify(event_class::kSet, "sadd", call.key(2));
  }
  call.reply().integer(1);
}

void reply_with_members(Reply& reply, const Set& set) {
  set.for_each([&](Element& member) {
    reply.bulk(member.name());
    return true;
  });
}

void spop(Call& call) {
  if (call.size() > 3) throw CommandError(errors::kSyntax);
  const bool counted = call.size() == 3;
  const uint64_t wanted = counted ? to_integer_from(call.arg(2), 0, errors::kNotPositive) : 1;
  Set set = set_if_any(call);
  const uint64_t count = std::min(wanted, set.size());
  if (counted) call.reply().set(count);
  if (!counted && count == 0) call.reply().null();
  if (count == 0) return;
  call.notify(event_class::kSet, "spop", call.key(1));
  if (count == set.size()) {
    reply_with_members(call.reply(), set);
    delete_key(call, call.key(1));
    return;
  }
  const std::vector<uint64_t> ranks = distinct_ranks(call.dice(), set.size(), count);
  set.read_ranks(ranks, [&](Element& member) { call.reply().bulk(member.name()); });
  for (const uint64_t rank : ranks) set.erase_at(rank);
}

void scard(Call& call) {
  call.reply().integer(static_cast<int64_t>(set_to_read(call).size()));
}

void sismember(Call& call) {
  call.reply().boolean_integer(set_to_read(call).contains(call.arg(2)));
}

void smismember(Call& call) {
  const Set set = set_to_read(call);
  set.prefetch(call.args_from(2));
  call.reply().array(call.size() - 2);
  for (const std::string_view member : call.args_from(2)) {
    call.reply().boolean_integer(set.contains(member));
  }
}

void smembers(Call& call) {
  const Set set = set_to_read(call);
  call.reply().set(set.size());
  reply_with_members(call.reply(), set);
}

void srandmember(Call& call) {
  reply_with_random_members(call, ValueType::set);
}

void sscan(Call& call) {
  scan_members(call, ValueType::set, nullptr);
}

std::vector<Set> operand_sets(const Call& call, size_t first, size_t end) {
  std::vector<Set> sets;
  for (size_t i = first; i < end; ++i) {
    sets.emplace_back(look_up_collection(call, call.key(i), ValueType::set));
  }
  return sets;
}

template <SetOperation Operation>
void combine_sets(Call& call) {
  std::vector<std::string> members;
  size_t bytes = 0;
  Operation(operand_sets(call, 1, call.size()), [&](std::string_view member) {
    call.reply().check_room(bytes += members.emplace_back(member).size());
    return true;
  });
  const auto is_integer = [](const std::string& text) { return parse_integer(text).has_value(); };
  if (members.size() <= call.settings().set_packed_integers &&
      std::ranges::all_of(members, is_integer)) {
    std::ranges::sort(members, integer_text_less);
  }
  call.reply().set(members.size());
  for (const std::string& member : members) call.reply().bulk(member);
}

template <SetOperation Operation>
void store_sets(Call& call) {
  Set result(&call.db().create(ValueType::set));
  Operation(operand_sets(call, 2, call.size()), [&](std::string_view member) {
    result.add(member, call.settings().set_packed_integers);
    return true;
  });
  if (result.size() == 0) {
    delete_key(call, call.key(1));
  } else {
    call.db().put(call.key(1), *result.collection(), kNoDeadline);
    call.notify(event_class::kSet, call.command().name, call.key(1));
  }
  call.reply().integer(static_cast<int64_t>(result.size()));
}

void sintercard(Call& call) {
  const uint64_t keys = to_integer_from(call.arg(1), 1, errors::kNumKeys);
  if (keys > call.size() - 2) throw CommandError(errors::kTooFewKeys);
  int64_t limit = 0;
  ArgParser args(call.args_from(2 + keys));
  while (args.take("limit", 1)) limit = to_integer_from(args.next(), 0, errors::kNegativeLimit);
  args.expect_end();
  int64_t count = 0;
  set_algebra::intersect(operand_sets(call, 2, 2 + keys),
                         [&](std::string_view /*member*/) { return ++count != limit; });
  call.reply().integer(count);
}

}  // namespace

void add_set_commands(CommandTable& table) {
  using namespace flag;
  using namespace key_use;
  using namespace set_algebra;
  constexpr KeySpec kRead{kRo | kAccess};
  constexpr KeySpec kOperands{kRo | kAccess, 1, -1};
  constexpr KeySpec kSources{kRo | kAccess, 2, -1};
  // clang-format off
  table.add({"set", Scope::transaction, acl::kSet}, {
    {"sadd", -3, sadd, kWrite | kDenyOom | kFast, {{kRw | kInsert}}, "1.0.0", "key member ...",
     "Put members in a set and count the new ones"},
    {"srem", -3, srem, kWrite | kFast, {{kRw | kDelete}}, "1.0.0", "key member ...",
     "Take members out of a set"},
    {"smove", 4, smove, kWrite | kFast, {{kRw | kAccess | kDelete}, {kRw | kInsert, 2}}, "1.0.0",
     "source:key destination:key member", "Hand a member to another set"},
    {"spop", -2, spop, kWrite | kFast, {{kRw | kAccess | kDelete}}, "1.0.0", "key [count:integer]",
     "Take members out at random"},
    {"scard", 2, scard, kReadOnly | kFast, {{kRo}}, "1.0.0", "key", "Count a set's members"},
    {"sismember", 3, sismember, kReadOnly | kFast, {{kRo}}, "1.0.0", "key member",
     "Tell whether a set has a member"},
    {"smismember", -3, smismember, kReadOnly | kFast, {kRead}, "6.2.0", "key member ...",
     "Tell which of these members a set has"},
    {"smembers", 2, smembers, kReadOnly, {kRead}, "1.0.0", "key", "List a set's members"},
    {"srandmember", -2, srandmember, kReadOnly, {kRead}, "1.0.0", "key [count:integer]",
     "Pick members at random"},
    {"sscan", -3, sscan, kReadOnly, {kRead}, "2.8.0",
     "key cursor:integer [MATCH=pattern:pattern] [COUNT=count:integer]",
     "List a set's members a few at a time"},
    {"sinter", -2, combine_sets<intersect>, kReadOnly, {kOperands}, "1.0.0", "key ...",
     "List what is in all of the sets"},
    {"sunion", -2, combine_sets<unite>, kReadOnly, {kOperands}, "1.0.0", "key ...",
     "List what is in any of the sets"},
    {"sdiff", -2, combine_sets<subtract>, kReadOnly, {kOperands}, "1.0.0", "key ...",
     "List what is only in the first of the sets"},
    {"sinterstore", -3, store_sets<intersect>, kWrite | kDenyOom, {{kRw | kUpdate}, kSources},
     "1.0.0", "destination:key key ...", "Make a set of what is in all of the sets"},
    {"sunionstore", -3, store_sets<unite>, kWrite | kDenyOom, {{kOw | kUpdate}, kSources},
     "1.0.0", "destination:key key ...", "Make a set of what is in any of the sets"},
    {"sdiffstore", -3, store_sets<subtract>, kWrite | kDenyOom, {{kOw | kUpdate}, kSources},
     "1.0.0", "destination:key key ...", "Make a set of what is only in the first of the sets"},
    {"sintercard", -3, sintercard, kReadOnly, {{.use = kRo | kAccess, .counted = true}}, "7.0.0",
     "numkeys:integer key ... [LIMIT=limit:integer]", "Count what is in all of the sets"},
  });
  // clang-format on
}

}  // namespace fusee
