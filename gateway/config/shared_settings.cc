#include "gateway/config/shared_settings.h"

#include <fmt/core.h>

#include "fuseecore/runtime/log.h"
#include "gateway/bus/bus.h"
#include "gateway/bus/fields.h"
#include "gateway/config/process_settings.h"

namespace fusee {
namespace {

// Fields: a version, a name and a value, for each setting.
constexpr Key kSettingsKey{kInternalDb, "settings"};
constexpr std::string_view kSettingsTopic = "settings";
constexpr Micros kReloadPause = std::chrono::seconds(1);

}  // namespace

SharedSettings::SharedSettings(GatewayState& gateway)
    : gateway_(gateway), changed_(gateway.scheduler), reloader_(gateway.scheduler) {
  gateway.bus.on(kSettingsTopic, [this](GatewayId, std::string_view bytes) {
    bytes.empty() ? reload_soon() : apply(decode(bytes));
    return std::string();
  });
  gateway.bus.watch([this](GatewayId, LinkEvent event) {
    if (event == LinkEvent::gap) reload_soon();
  });
}

void SharedSettings::start() {
  try {
    reload();
  } catch (const DataLost&) {
    log_warning(
        "The pool has lost what CONFIG SET had set; only this gateway's own settings apply");
  }
  reloader_.spawn([this] { reload_after_gaps(); });
}

void SharedSettings::stop() {
  stopping_ = true;
  changed_.notify_all();
  reloader_.join();
}

void SharedSettings::change(std::span<const Assignment> assignments) {
  std::string stored;
  const auto store = [&](Transaction& db) {
    const std::optional<Value> value = db.find(kSettingsKey);
    Records records = decode(value ? db.bytes(*value) : "");
    const uint64_t version = records.empty() ? 1 : records.back().version + 1;
    for (const Assignment& given : assignments) {
      std::erase_if(records, [&](const Record& old) { return old.assignment.name == given.name; });
      records.push_back({version, given});
    }
    stored = encode(records);
    db.put(kSettingsKey, stored);
  };
  try {
    gateway_.client.transact({&kSettingsKey, 1}, store);
  } catch (const Unavailable&) {
    // It may have committed.
    gateway_.bus.tell_others(kSettingsTopic, "");
    reload_soon();
    throw;
  }
  apply(decode(stored));
  gateway_.bus.ask_others(kSettingsTopic, stored);
}

uint64_t SharedSettings::version_of(std::string_view prefix) const {
  uint64_t latest = 0;
  for (const auto& [version, assignment] : applied_) {
    if (assignment.name.starts_with(prefix)) latest = version;
  }
  return latest;
}

std::string SharedSettings::encode(const Records& records) {
  FieldWriter fields;
  for (const auto& [version, assignment] : records) {
    fields.number(version).text(assignment.name).text(assignment.value);
  }
  return fields.bytes();
}

SharedSettings::Records SharedSettings::decode(std::string_view bytes) {
  Records records;
  for (FieldReader fields(bytes); !fields.done();) {
    records.push_back({fields.number(), {std::string(fields.text()), std::string(fields.text())}});
  }
  return records;
}

void SharedSettings::reload_soon() {
  stale_ = true;
  changed_.notify_all();
}

void SharedSettings::reload() {
  apply(decode(gateway_.client.search(kSettingsKey).value_or("")));
}

void SharedSettings::apply(const Records& records) {
  if (records.empty() || records.back().version <= applied_version_) return;
  for (const auto& [version, assignment] : records) {
    if (version <= applied_version_) continue;
    try {
      const Setting* setting = find_setting(assignment.name);
      if (setting == nullptr) throw std::invalid_argument("this gateway has no such setting");
      setting->set(gateway_.settings, assignment.value);
    } catch (const std::invalid_argument& error) {
      log_warning(
          fmt::format("Ignoring the cluster's {}: {}", printable(assignment.name), error.what()));
    }
  }
  applied_ = records;
  applied_version_ = records.back().version;
  apply_to_process(gateway_.settings, gateway_.threads);
  for (const auto& changed : watchers_) changed();
}

// A gateway may have died between storing a change and announcing it.
void SharedSettings::reload_after_gaps() {
  while (true) {
    changed_.wait([this] { return stale_ || stopping_; });
    if (stopping_) return;
    stale_ = false;
    try {
      reload();
    } catch (const std::runtime_error&) {
      stale_ = true;
      changed_.wait_for(kReloadPause, [this] { return stopping_; });
    }
  }
}

}  // namespace fusee
