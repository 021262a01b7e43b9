#include "gateway/persistence/save_ledger.h"

#include <sys/utsname.h>

#include <cstring>
#include <filesystem>

#include "gateway/bus/bus.h"

namespace fusee {
namespace {

constexpr Key kSaveRecordKey{kInternalDb, "saves"};
constexpr std::string_view kSaveRecordTopic = "saves";

static_assert(sizeof(SaveRecord) == 80);

std::string_view bytes_of_record(const SaveRecord& record) {
  return {reinterpret_cast<const char*>(&record), sizeof record};
}

SaveRecord save_record_in(std::string_view bytes) {
  SaveRecord record;
  if (bytes.size() != sizeof record) throw Corruption("the record of saves has the wrong size");
  std::memcpy(&record, bytes.data(), sizeof record);
  return record;
}

std::string name_of_file_record(const std::string& path) {
  utsname host{};
  uname(&host);
  return std::string("saved file ") + host.nodename + ":" +
         std::filesystem::weakly_canonical(path).string();
}

}  // namespace

SaveLedger::SaveLedger(GatewayState& gateway)
    : gateway_(gateway), known_{.saved_ms = gateway.scheduler.unix_ms()} {
  gateway.bus.on(kSaveRecordTopic, [this](GatewayId, std::string_view bytes) {
    learn(save_record_in(bytes));
    return std::string();
  });
}

void SaveLedger::update(absl::FunctionRef<void(SaveRecord&)> edit) {
  SaveRecord record;
  bool changed = false;
  gateway_.client.transact({&kSaveRecordKey, 1}, [&](Transaction& db) {
    const std::optional<Value> stored = db.peek(kSaveRecordKey);
    record = stored ? save_record_in(db.bytes(*stored)) : SaveRecord{.saved_ms = db.now_ms()};
    edit(record);
    changed = !stored || db.bytes(*stored) != bytes_of_record(record);
    if (!changed) return;
    ++record.version;
    const std::string_view bytes = bytes_of_record(record);
    stored ? db.amend(kSaveRecordKey, 0, bytes) : db.put(kSaveRecordKey, bytes);
  });
  learn(record);
  if (changed) gateway_.bus.tell_others(kSaveRecordTopic, bytes_of_record(record));
}

void SaveLedger::spread() {
  gateway_.bus.ask_others(kSaveRecordTopic, std::string(bytes_of_record(known_)));
}

FileStamp SaveLedger::own_file(const std::string& path) {
  const std::string name = name_of_file_record(path);
  const std::string bytes = gateway_.client.search({kInternalDb, name}).value_or("");
  FileStamp stamp;
  if (bytes.size() == sizeof stamp) std::memcpy(&stamp, bytes.data(), sizeof stamp);
  return stamp;
}

void SaveLedger::set_own_file(const std::string& path, FileStamp stamp) {
  const std::string name = name_of_file_record(path);
  const Key key{kInternalDb, name};
  const std::string_view bytes(reinterpret_cast<const char*>(&stamp), sizeof stamp);
  gateway_.client.transact({&key, 1}, [&](Transaction& db) {
    db.peek(key) ? db.amend(key, 0, bytes) : db.put(key, bytes);
  });
}

void SaveLedger::learn(const SaveRecord& record) {
  if (record.version > known_.version) known_ = record;
}

}  // namespace fusee
