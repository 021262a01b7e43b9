#include "gateway/persistence/save_ledger.h"

#include <cstring>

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

void SaveLedger::learn(const SaveRecord& record) {
  if (record.version > known_.version) known_ = record;
}

}  // namespace fusee
