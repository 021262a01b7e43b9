#include <algorithm>

#include "fuseecore/txn/footprint.h"
#include "gateway/commands/collections.h"
#include "gateway/commands/families.h"
#include "gateway/types/set.h"

namespace fusee {
namespace {

constexpr size_t kMaxEmbeddedStringBytes = 44;
constexpr uint64_t kDefaultSamples = 5;

bool uses_trees(Collection& collection) {
  for (size_t i = 0; i < Collection::kTrees; ++i) {
    if (!collection.tree(i).empty()) return true;
  }
  return false;
}

// Redis's name for the form that corresponds to the value's.
std::string_view encoding_of(const Value& value) {
  switch (value.type) {
    case ValueType::string:
      if (value.size > kMaxEmbeddedStringBytes) return "raw";
      return parse_integer(value.packed) ? "int" : "embstr";
    case ValueType::list:
      return "quicklist";
    case ValueType::set:
      return Set(value.collection).is_integer_set() ? "intset" : "hashtable";
    case ValueType::zset:
      return uses_trees(*value.collection) ? "skiplist" : "listpack";
    case ValueType::hash:
      return uses_trees(*value.collection) ? "hashtable" : "listpack";
    case ValueType::stream:
      return "stream";
  }
  return "unknown";
}

// Redis counts a miss of OBJECT, but does not announce it.
std::optional<Value> inspected_value(const Call& call) {
  std::optional<Value> value = call.db().peek(call.key(2));
  ++(value ? call.context().tally.hits : call.context().tally.misses);
  call.effects().note_read(call.key(2), true);
  return value;
}

void object_encoding(Call& call) {
  const auto value = inspected_value(call);
  value ? call.reply().bulk(encoding_of(*value)) : call.reply().null();
}

// No two keys share a value.
void object_refcount(Call& call) {
  inspected_value(call) ? call.reply().integer(1) : call.reply().null();
}

template <bool Frequency>
void object_usage(Call& call) {
  if (!inspected_value(call)) return call.reply().null();
  if ((call.settings().cache.evict == CachePolicy::Evict::least_frequent) != Frequency) {
    throw CommandError(Frequency ? errors::kNoLfu : errors::kNoIdleTime);
  }
  const Usage usage = call.db().usage(call.key(2));
  call.reply().integer(Frequency ? usage.frequency : usage.idle_seconds);
}

void memory_usage(Call& call) {
  int64_t samples = kDefaultSamples;
  ArgParser args(call.args_from(3));
  while (args.take("samples", 1)) {
    samples = args.next_integer();
    if (samples < 0) throw CommandError(errors::kSyntax);
  }
  args.expect_end();
  const auto value = call.db().peek(call.key(2));
  if (!value) return call.reply().null();
  call.reply().integer(static_cast<int64_t>(estimate_bytes(call.key(2), *value, samples)));
}

}  // namespace

void add_object_commands(CommandTable& table) {
  using namespace flag;
  constexpr KeySpec kKey{key_use::kRo, 2};
  // clang-format off
  table.add({"generic", Scope::gateway}, {
    {"object", -2, nullptr, 0, {}, "2.2.3", "", "Tell how a value is stored"},
    {"object|help", 2, help, kLoading | kStale, {}, "6.2.0", "", "List these subcommands",
     acl::kKeyspace},
  });
  table.add({"generic", Scope::transaction, acl::kKeyspace}, {
    {"object|encoding", 3, object_encoding, kReadOnly, {kKey}, "2.2.3", "key",
     "Name the form that a value has"},
    {"object|refcount", 3, object_refcount, kReadOnly, {kKey}, "2.2.3", "key",
     "Count the keys that share a value"},
    {"object|idletime", 3, object_usage<false>, kReadOnly, {kKey}, "2.2.3", "key",
     "Count the seconds since a key was last used"},
    {"object|freq", 3, object_usage<true>, kReadOnly, {kKey}, "4.0.0", "key",
     "Tell how often a key is used, which needs an LFU policy"},
  });
  table.add({"server", Scope::gateway}, {
    {"memory", -2, nullptr, 0, {}, "4.0.0", "", "Tell how memory is used"},
    {"memory|help", 2, help, kLoading | kStale, {}, "4.0.0", "", "List these subcommands"},
  });
  table.add({"server", Scope::transaction}, {
    {"memory|usage", -3, memory_usage, kReadOnly, {kKey}, "4.0.0", "key [SAMPLES=count:integer]",
     "Estimate the bytes that one replica of a key takes"},
  });
  // clang-format on
}

}  // namespace fusee
