#include <fmt/core.h>

#include "gateway/commands/lists.h"
#include "gateway/commands/timeout.h"

namespace fusee {
namespace {

void note_pop(const Call& call, Key key, const List& list, Direction end) {
  note_removal(call, end == kLeft ? "lpop" : "rpop", key, list);
}

void pop_range(const Call& call, Key key, List& list, RankRange range, Direction end) {
  if (range.count == 0) return;
  reply_with_elements(call, list, range, end);
  list.erase(range.first, range.count);
  note_pop(call, key, list, end);
}

// A client that is already waiting waits on if its key takes another type.
List list_to_pop(const Call& call, Key key) {
  if (call.woken()) {
    const auto value = call.db().find(key);
    if (value && value->type != ValueType::list) return List(nullptr);
  }
  return list_if_any(call, key);
}

template <Direction End>
void pop(Call& call) {
  if (call.size() > 3) throw CommandError(fmt::format(errors::kArity, call.command().name));
  const bool counted = call.size() == 3;
  const uint64_t wanted = counted ? to_integer_from(call.arg(2), 0, errors::kNotPositive) : 1;
  List list = list_if_any(call, call.key(1));
  if (list.size() == 0) return counted ? call.reply().null_array() : call.reply().null();
  const RankRange range = range_at(End, list, wanted);
  if (counted) call.reply().array(range.count);
  pop_range(call, call.key(1), list, range, End);
}

// Replies with the first list's name and then one element, or an array of up to `count`. False if
// there is no list.
bool pop_first_list(const Call& call, Words names, Direction end, std::optional<uint64_t> count) {
  for (const std::string_view name : names) {
    const Key key{call.key(0).db, name};
    List list = list_to_pop(call, key);
    if (list.size() == 0) continue;
    const RankRange range = range_at(end, list, count.value_or(1));
    call.reply().array(2);
    call.reply().bulk(name);
    if (count) call.reply().array(range.count);
    pop_range(call, key, list, range, end);
    return true;
  }
  return false;
}

Micros timeout_at(const Call& call, size_t index) {
  return to_timeout_in_seconds(call.arg(index), call.db().now_ms());
}

void await_lists(const Call& call, Words names, Micros timeout) {
  call.block(names, ValueType::list, timeout);
  call.reply().null_array();
}

template <Direction End>
void blocking_pop(Call& call) {
  const Micros timeout = timeout_at(call, call.size() - 1);
  const Words names = call.args_from(1).first(call.size() - 2);
  if (!pop_first_list(call, names, End, std::nullopt)) await_lists(call, names, timeout);
}

bool pop_as_asked(const Call& call, const MultiPop& request) {
  return pop_first_list(call, request.keys, request.from_first_end ? kLeft : kRight, request.count);
}

void lmpop(Call& call) {
  const MultiPop request = parse_multi_pop(call.args_from(1), "left", "right");
  if (!pop_as_asked(call, request)) call.reply().null_array();
}

void blmpop(Call& call) {
  const MultiPop request = parse_multi_pop(call.args_from(2), "left", "right");
  const Micros timeout = timeout_at(call, 1);
  if (!pop_as_asked(call, request)) await_lists(call, request.keys, timeout);
}

struct ListEnds {
  Direction from = kRight;
  Direction to = kLeft;
};

Direction to_list_end(std::string_view word) {
  if (is_keyword(word, "left")) return kLeft;
  if (is_keyword(word, "right")) return kRight;
  throw CommandError(errors::kSyntax);
}

// RPOPLPUSH and BRPOPLPUSH name none.
ListEnds ends_of_move(const Call& call) {
  if (call.size() < 5) return {};
  return {to_list_end(call.arg(3)), to_list_end(call.arg(4))};
}

// False, with no reply, if there is no source.
bool move_element(const Call& call, ListEnds ends) {
  List source = list_to_pop(call, call.key(1));
  if (source.size() == 0) return false;
  List target = list_to_grow(call, call.key(2));
  const uint64_t rank = range_at(ends.from, source, 1).first;
  std::string value;
  source.visit(rank, 1, ends.from, [&](Element& element) {
    value = element.value();
    return true;
  });
  source.erase(rank, 1);
  target.insert(ends.to == kLeft ? 0 : target.size(), value);
  note_push(call, call.key(2), ends.to);
  note_pop(call, call.key(1), source, ends.from);
  call.reply().bulk(value);
  return true;
}

void lmove(Call& call) {
  if (!move_element(call, ends_of_move(call))) call.reply().null();
}

void blmove(Call& call) {
  const ListEnds ends = ends_of_move(call);
  const Micros timeout = timeout_at(call, call.size() - 1);
  if (move_element(call, ends)) return;
  call.nested() ? call.reply().null() : await_lists(call, call.args_from(1).first(1), timeout);
}

}  // namespace

void add_list_pop_commands(CommandTable& table) {
  using namespace flag;
  using namespace key_use;
  constexpr uint32_t kGrows = kWrite | kDenyOom;
  constexpr uint32_t kWaits = kWrite | kNoScript | kBlocking;
  constexpr KeySpec kPopped{kRw | kAccess | kDelete};
  // clang-format off
  table.add({"list", Scope::transaction, acl::kList}, {
    {"lpop", -2, pop<kLeft>, kWrite | kFast, {kPopped}, "1.0.0", "key [count:integer]",
     "Take elements from a list's head"},
    {"rpop", -2, pop<kRight>, kWrite | kFast, {kPopped}, "1.0.0", "key [count:integer]",
     "Take elements from a list's tail"},
    {"lmpop", -4, lmpop, kWrite, {{.use = kPopped.use, .counted = true}}, "7.0.0",
     "numkeys:integer key ... (LEFT | RIGHT) [COUNT=count:integer]",
     "Take elements from the first of these lists that has any"},
    {"lmove", 5, lmove, kGrows, {kPopped, {kRw | kInsert, 2}}, "6.2.0",
     "source:key destination:key (LEFT | RIGHT) (LEFT | RIGHT)",
     "Hand an element from one list's end to another's"},
    {"rpoplpush", 3, lmove, kGrows, {kPopped, {kRw | kInsert, 2}}, "1.2.0",
     "source:key destination:key", "Hand an element from one list's tail to another's head"},
  });
  table.add({"list", Scope::blocking, acl::kList}, {
    {"blpop", -3, blocking_pop<kLeft>, kWaits, {{kPopped.use, 1, -2}}, "2.0.0",
     "key ... timeout:double", "Take the head of the first of these lists, waiting for one"},
    {"brpop", -3, blocking_pop<kRight>, kWaits, {{kPopped.use, 1, -2}}, "2.0.0",
     "key ... timeout:double", "Take the tail of the first of these lists, waiting for one"},
    {"blmpop", -5, blmpop, kWrite | kBlocking, {{.use = kPopped.use, .first = 2, .counted = true}},
     "7.0.0", "timeout:double numkeys:integer key ... (LEFT | RIGHT) [COUNT=count:integer]",
     "Take elements from the first of these lists, waiting for one"},
    {"blmove", 6, blmove, kWaits | kDenyOom, {kPopped, {kRw | kInsert, 2}}, "6.2.0",
     "source:key destination:key (LEFT | RIGHT) (LEFT | RIGHT) timeout:double",
     "Hand an element from one list's end to another's, waiting for one"},
    {"brpoplpush", 4, blmove, kWaits | kDenyOom, {kPopped, {kRw | kInsert, 2}}, "2.2.0",
     "source:key destination:key timeout:double",
     "Hand an element from one list's tail to another's head, waiting for one"},
  });
  // clang-format on
}

}  // namespace fusee
