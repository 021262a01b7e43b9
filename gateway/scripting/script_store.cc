#include "gateway/scripting/script_store.h"

#include <vector>

#include "gateway/types/member_map.h"

namespace fusee {
namespace {

constexpr std::string_view kShardLetters = "0123456789abcdef";
constexpr std::string_view kShardPrefix = "scripts:";

// By the first two letters of the digest.
std::string script_shard_name(const ScriptDigest& digest) {
  return std::string(kShardPrefix).append(digest.text().substr(0, 2));
}

std::optional<Value> find_script_shard(Transaction& db, const ScriptDigest& digest) {
  return db.find({kInternalDb, script_shard_name(digest)});
}

}  // namespace

ScriptPresence script_presence(Transaction& db, const ScriptDigest& digest) {
  const std::optional<Value> shard = find_script_shard(db, digest);
  if (!shard || !MemberMap(shard->collection).contains(digest.text()))
    return ScriptPresence::absent;
  return shard->write_id != 0 ? ScriptPresence::committed : ScriptPresence::drafted;
}

std::optional<std::string> find_script(Transaction& db, const ScriptDigest& digest) {
  const std::optional<Value> shard = find_script_shard(db, digest);
  std::optional<std::string> source;
  MemberMap(shard ? shard->collection : nullptr).find(digest.text(), [&](Element& script) {
    source = script.value();
  });
  return source;
}

void store_script(Transaction& db, const ScriptDigest& digest, std::string_view source) {
  const std::optional<Value> shard = find_script_shard(db, digest);
  Collection& scripts = shard ? *shard->collection : db.create(ValueType::hash);
  if (!shard) db.put({kInternalDb, script_shard_name(digest)}, scripts, kNoDeadline);
  MemberMap(&scripts).put(digest.text(), source, {});
}

void erase_scripts(Transaction& db) {
  std::vector<std::string> names;
  for (const char first : kShardLetters) {
    for (const char second : kShardLetters) {
      names.push_back(std::string(kShardPrefix) + first + second);
    }
  }
  std::vector<Key> shards;
  shards.reserve(names.size());
  for (const std::string& name : names) shards.push_back({kInternalDb, name});
  db.preload(shards);
  for (const Key shard : shards) db.erase(shard);
}

}  // namespace fusee
