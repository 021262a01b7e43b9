#include <fmt/core.h>

#include <algorithm>

#include "gateway/commands/bit_errors.h"
#include "gateway/commands/call.h"
#include "gateway/commands/families.h"
#include "gateway/types/hyperloglog.h"

namespace fusee {
namespace {

// An absent key gives an empty one. Of a string that is too long to be sound, only enough is read
// to show that.
HyperLogLog hyperloglog_in(const Call& call, const std::optional<Value>& string) {
  if (!string) return {};
  std::string bytes(std::min<uint64_t>(string->size, HyperLogLog::kMaxBytes + 1), '\0');
  call.db().read(*string, 0, bytes);
  std::optional<HyperLogLog> sketch = HyperLogLog::from_bytes(std::move(bytes));
  if (!sketch) throw CommandError(errors::kNotHyperLogLog);
  return std::move(*sketch);
}

// A dense value lies in a tree, so only the part that differs from `before` is written.
void store_hyperloglog(const Call& call, Key key, const std::optional<Value>& old,
                       std::string_view before, std::string_view after) {
  if (!old || old->size != after.size() || before.size() != after.size()) {
    return call.db().put(key, after, old ? old->deadline_ms : kNoDeadline);
  }
  const size_t first = std::ranges::mismatch(before, after).in1 - before.begin();
  const size_t end =
      before.rend() - std::mismatch(before.rbegin(), before.rend(), after.rbegin()).first;
  call.db().write_at(key, std::min(first, end), after.substr(first, end - std::min(first, end)));
}

void pfadd(Call& call) {
  const auto old = call.find_string(call.key(1));
  const HyperLogLog before = hyperloglog_in(call, old);
  if (before.bytes().size() > HyperLogLog::kMaxBytes) {
    throw CommandError(errors::kCorruptHyperLogLog);
  }
  HyperLogLog sketch = before;
  bool changed = !old;
  for (const std::string_view element : call.args_from(2)) {
    changed |= sketch.add(element, call.settings().hll_sparse_bytes);
  }
  if (changed) {
    sketch.invalidate_count();
    store_hyperloglog(call, call.key(1), old, before.bytes(), sketch.bytes());
    call.notify(event_class::kString, "pfadd", call.key(1));
  }
  call.reply().boolean_integer(changed);
}

struct MergedRegisters {
  HyperLogLog::Registers registers{};
  bool any_dense = false;
};

MergedRegisters merge_all_keys(const Call& call) {
  MergedRegisters merged;
  for (size_t i = 1; i < call.size(); ++i) {
    const HyperLogLog sketch = hyperloglog_in(call, call.look_up_string(call.key(i)));
    sketch.merge_into(merged.registers);
    merged.any_dense |= sketch.is_dense();
  }
  return merged;
}

void pfcount(Call& call) {
  if (call.size() > 2) {
    return call.reply().integer(estimate_cardinality(merge_all_keys(call).registers));
  }
  HyperLogLog sketch = hyperloglog_in(call, call.look_up_string(call.key(1)));
  if (const auto cached = sketch.cached_count()) return call.reply().integer(*cached);
  HyperLogLog::Registers registers{};
  sketch.merge_into(registers);
  const int64_t count = estimate_cardinality(registers);
  sketch.cache_count(count);
  call.db().amend(call.key(1), 0, sketch.bytes().substr(0, HyperLogLog::kHeaderBytes));
  call.notify(event_class::kSilent, "pfcount", call.key(1));
  call.reply().integer(count);
}

void pfmerge(Call& call) {
  const MergedRegisters merged = merge_all_keys(call);
  const auto old = call.find_string(call.key(1));
  const HyperLogLog before = hyperloglog_in(call, old);
  HyperLogLog sketch = before;
  if (merged.any_dense) sketch.make_dense();
  HyperLogLog::Registers own{};
  sketch.merge_into(own);
  for (size_t i = 0; i < HyperLogLog::kRegisters; ++i) {
    if (merged.registers[i] == own[i]) continue;
    sketch.raise(i, merged.registers[i], call.settings().hll_sparse_bytes);
  }
  sketch.invalidate_count();
  store_hyperloglog(call, call.key(1), old, before.bytes(), sketch.bytes());
  call.notify(event_class::kString, "pfadd", call.key(1));
  call.reply().ok();
}

void pfdebug(Call& call) {
  const auto old = call.find_string(call.key(2));
  if (!old) throw CommandError(errors::kNoHyperLogLog);
  HyperLogLog sketch = hyperloglog_in(call, old);
  const bool was_dense = sketch.is_dense();
  const std::string_view action = call.arg(1);
  if (is_keyword(action, "encoding")) return call.reply().status(was_dense ? "dense" : "sparse");
  if (is_keyword(action, "decode")) {
    if (was_dense) throw CommandError(errors::kNotSparse);
    if (old->size > HyperLogLog::kMaxBytes) throw CommandError(errors::kCorruptHyperLogLog);
    return call.reply().bulk(sketch.describe_runs());
  }
  const bool lists = is_keyword(action, "getreg");
  if (!lists && !is_keyword(action, "todense")) {
    throw CommandError(fmt::format(errors::kUnknownPfdebug, errors::excerpt(action)));
  }
  sketch.make_dense();
  if (!was_dense) {
    call.db().put(call.key(2), sketch.bytes(), old->deadline_ms);
    call.notify(event_class::kSilent, "pfdebug", call.key(2));
  }
  if (!lists) return call.reply().boolean_integer(!was_dense);
  HyperLogLog::Registers registers{};
  sketch.merge_into(registers);
  call.reply().array(registers.size());
  for (const uint8_t value : registers) call.reply().integer(value);
}

}  // namespace

void add_hyperloglog_commands(CommandTable& table) {
  using namespace flag;
  using namespace key_use;
  constexpr uint32_t kGrows = kWrite | kDenyOom;
  // clang-format off
  table.add({"hyperloglog", Scope::transaction, acl::kHyperLogLog}, {
    {"pfadd", -2, pfadd, kGrows | kFast, {{kRw | kInsert}}, "2.8.9", "key [element ...]",
     "Have a HyperLogLog count these elements"},
    {"pfcount", -2, pfcount, kReadOnly, {{kRw | kAccess, 1, -1}}, "2.8.9", "key ...",
     "Estimate how many distinct elements these HyperLogLogs have counted"},
    {"pfmerge", -2, pfmerge, kGrows, {{kRw | kAccess | kInsert}, {kRo | kAccess, 2, -1}}, "2.8.9",
     "destkey:key [sourcekey:key ...]", "Have a HyperLogLog count what others have"},
    {"pfdebug", 3, pfdebug, kGrows | kAdmin, {{kRw | kAccess, 2}}, "2.8.9",
     "(GETREG | DECODE | ENCODING | TODENSE) key", "Show or change how a HyperLogLog is stored"},
  });
  // clang-format on
}

}  // namespace fusee
