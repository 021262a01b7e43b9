#include "gateway/commands/command_table.h"
#include "gateway/commands/sorted_sets.h"
#include "gateway/commands/timeout.h"

namespace fusee {
namespace {

constexpr Direction kFromLowest = Direction::forward;
constexpr Direction kFromHighest = Direction::backward;

// A sorted set from one of whose ends members are about to be taken.
struct PopSource {
  Key key;
  SortedSet set;
};

// A client that already waits is not bothered by keys of other types.
std::optional<PopSource> first_sorted_set(const Call& call, Words keys) {
  for (const std::string_view name : keys) {
    const Key key{call.key(1).db, name};
    const auto value = call.db().find(key);
    if (!value || (call.woken() && value->type != ValueType::zset)) continue;
    return PopSource{key, SortedSet(collection_in(value, ValueType::zset))};
  }
  return std::nullopt;
}

// Writes each member and its score, in an array of their own if `nested`.
void pop_members(Call& call, PopSource source, Direction from, uint64_t count, bool nested) {
  const RankRange ranks = part_of({0, source.set.size()}, {0, count}, from);
  if (ranks.count == 0) return;
  Reply& reply = call.reply();
  source.set.visit(ranks, from, [&](ScoredMember member) {
    if (nested) reply.array(2);
    reply.bulk(member.name);
    reply.real(member.score);
    return true;
  });
  source.set.erase(ranks);
  finish_removal(call, source.key, source.set, from == kFromLowest ? "zpopmin" : "zpopmax");
}

template <Direction From>
void zpop(Call& call) {
  if (call.size() > 3) throw CommandError(errors::kSyntax);
  const bool counted = call.size() == 3;
  const uint64_t wanted = counted ? to_integer_from(call.arg(2), 0, errors::kNotPositive) : 1;
  const SortedSet set = sorted_set_if_any(call);
  const uint64_t count = std::min(wanted, set.size());
  const bool nested = counted && call.reply().resp3();
  call.reply().array(nested ? count : 2 * count);
  pop_members(call, {call.key(1), set}, From, count, nested);
}

template <Direction From>
void bzpop(Call& call) {
  const auto timeout = to_timeout_in_seconds(call.arg(call.size() - 1), call.db().now_ms());
  const Words keys = call.args_from(1).first(call.size() - 2);
  const auto source = first_sorted_set(call, keys);
  if (!source) {
    call.block(keys, ValueType::zset, timeout);
    return call.reply().null_array();
  }
  call.reply().array(3);
  call.reply().bulk(source->key.name);
  pop_members(call, *source, From, 1, false);
}

// False, with no reply, if all the keys are absent.
bool pop_from_first(Call& call, const MultiPop& pop) {
  const auto source = first_sorted_set(call, pop.keys);
  if (!source) return false;
  call.reply().array(2);
  call.reply().bulk(source->key.name);
  call.reply().array(std::min(pop.count, source->set.size()));
  pop_members(call, *source, pop.from_first_end ? kFromLowest : kFromHighest, pop.count, true);
  return true;
}

void zmpop(Call& call) {
  const MultiPop pop = parse_multi_pop(call.args_from(1), "min", "max");
  if (!pop_from_first(call, pop)) call.reply().null_array();
}

void bzmpop(Call& call) {
  const MultiPop pop = parse_multi_pop(call.args_from(2), "min", "max");
  const auto timeout = to_timeout_in_seconds(call.arg(1), call.db().now_ms());
  if (pop_from_first(call, pop)) return;
  call.block(pop.keys, ValueType::zset, timeout);
  call.reply().null_array();
}

}  // namespace

void add_zset_pop_commands(CommandTable& table) {
  using namespace flag;
  using namespace key_use;
  constexpr uint32_t kPopped = kRw | kAccess | kDelete;
  constexpr uint32_t kWaitsForOne = kWrite | kNoScript | kBlocking | kFast;
  // clang-format off
  table.add({"sorted-set", Scope::transaction, acl::kSortedSet}, {
    {"zpopmin", -2, zpop<kFromLowest>, kWrite | kFast, {{kPopped}}, "5.0.0", "key [count:integer]",
     "Take out the members with the lowest scores"},
    {"zpopmax", -2, zpop<kFromHighest>, kWrite | kFast, {{kPopped}}, "5.0.0", "key [count:integer]",
     "Take out the members with the highest scores"},
    {"zmpop", -4, zmpop, kWrite, {{.use = kPopped, .counted = true}}, "7.0.0",
     "numkeys:integer key ... (MIN | MAX) [COUNT=count:integer]",
     "Take members from the first of these sorted sets that has any"},
  });
  table.add({"sorted-set", Scope::blocking, acl::kSortedSet}, {
    {"bzpopmin", -3, bzpop<kFromLowest>, kWaitsForOne, {{kPopped, 1, -2}}, "5.0.0",
     "key ... timeout:double", "Take out the member with the lowest score, or wait for one"},
    {"bzpopmax", -3, bzpop<kFromHighest>, kWaitsForOne, {{kPopped, 1, -2}}, "5.0.0",
     "key ... timeout:double", "Take out the member with the highest score, or wait for one"},
    {"bzmpop", -5, bzmpop, kWrite | kBlocking, {{.use = kPopped, .first = 2, .counted = true}},
     "7.0.0", "timeout:double numkeys:integer key ... (MIN | MAX) [COUNT=count:integer]",
     "Take members from the first of these sorted sets that has any, or wait for some"},
  });
  // clang-format on
}

}  // namespace fusee
