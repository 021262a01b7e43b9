#include "gateway/commands/call.h"
#include "gateway/commands/deletion.h"
#include "gateway/commands/families.h"

namespace fusee {
namespace {

void del(Call& call) {
  int64_t removed = 0;
  for (size_t i = 1; i < call.size(); ++i) removed += delete_key(call, call.key(i)) ? 1 : 0;
  call.reply().integer(removed);
}

template <bool Touches>
void count_present(Call& call) {
  int64_t found = 0;
  for (size_t i = 1; i < call.size(); ++i) {
    found += (Touches ? call.look_up(call.key(i)) : call.glance_at(call.key(i))) ? 1 : 0;
  }
  call.reply().integer(found);
}

void type(Call& call) {
  const auto value = call.glance_at(call.key(1));
  call.reply().status(value ? type_name(value->type) : "none");
}

void expect_source(const Call& call) {
  if (!call.db().find(call.key(1))) throw CommandError(errors::kNoSuchKey);
}

void give_new_name(const Call& call) {
  call.db().rename(call.key(1), call.key(2));
  call.notify(event_class::kGeneric, "rename_from", call.key(1));
  call.notify(event_class::kGeneric, "rename_to", call.key(2));
}

void rename_key(Call& call) {
  expect_source(call);
  if (call.key(1) != call.key(2)) give_new_name(call);
  call.reply().ok();
}

void renamenx(Call& call) {
  expect_source(call);
  const bool vacant = !call.db().find(call.key(2));
  if (vacant) give_new_name(call);
  call.reply().boolean_integer(vacant);
}

void move_key(Call& call) {
  const Key target{to_database(call.arg(2)), call.arg(1)};
  if (target == call.key(1)) throw CommandError(errors::kSameObject);
  if (!call.db().find(call.key(1)) || call.db().find(target)) return call.reply().integer(0);
  call.db().rename(call.key(1), target);
  call.notify(event_class::kGeneric, "move_from", call.key(1));
  call.notify(event_class::kGeneric, "move_to", target);
  call.reply().integer(1);
}

void copy_key(Call& call) {
  Key target = call.key(2);
  bool replace = false;
  for (ArgParser args(call.args_from(3)); !args.done();) {
    if (args.take("replace")) {
      replace = true;
    } else if (args.take("db")) {
      target.db = to_database(args.next());
    } else {
      throw CommandError(errors::kSyntax);
    }
  }
  if (target == call.key(1)) throw CommandError(errors::kSameObject);
  if (!call.look_up(call.key(1)) || (!replace && call.db().find(target))) {
    return call.reply().integer(0);
  }
  call.db().copy(call.key(1), target);
  call.notify(event_class::kGeneric, "copy_to", target);
  call.reply().integer(1);
}

}  // namespace

void add_key_commands(CommandTable& table) {
  using namespace flag;
  using namespace key_use;
  // clang-format off
  table.add({"generic", Scope::transaction, acl::kKeyspace}, {
    {"del", -2, del, kWrite, {{kRm | kDelete, 1, -1}}, "1.0.0", "key ...", "Remove keys"},
    {"unlink", -2, del, kWrite | kFast, {{kRm | kDelete, 1, -1}}, "4.0.0", "key ...",
     "Remove keys, as DEL does"},
    {"exists", -2, count_present<false>, kReadOnly | kFast, {{kRo, 1, -1}}, "1.0.0", "key ...",
     "Count how many of these keys are present"},
    {"touch", -2, count_present<true>, kReadOnly | kFast, {{kRo, 1, -1}}, "3.2.1", "key ...",
     "Look keys up and count those that are present"},
    {"type", 2, type, kReadOnly | kFast, {{kRo}}, "1.0.0", "key",
     "Name the kind of value that a key holds"},
    {"rename", 3, rename_key, kWrite, {{kRw | kAccess | kDelete}, {kOw | kUpdate, 2}}, "1.0.0",
     "key newkey:key", "Give a key another name, replacing any key of that name"},
    {"renamenx", 3, renamenx, kWrite | kFast, {{kRw | kAccess | kDelete}, {kOw | kInsert, 2}},
     "1.0.0", "key newkey:key", "Give a key another name unless that is taken"},
    {"move", 3, move_key, kWrite | kFast, {{kRw | kAccess | kUpdate}}, "1.0.0", "key db:integer",
     "Hand a key to another database unless its name is taken there"},
    {"copy", -3, copy_key, kWrite | kDenyOom, {{kRo | kAccess}, {kOw | kUpdate, 2}}, "6.2.0",
     "source:key destination:key [DB=destination-db:integer] [REPLACE]",
     "Duplicate a key with its deadline"},
  });
  // clang-format on
}

}  // namespace fusee
