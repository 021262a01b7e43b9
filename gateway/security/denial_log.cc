#include "gateway/security/denial_log.h"

#include <algorithm>
#include <tuple>

#include "gateway/bus/bus.h"
#include "gateway/bus/fields.h"

namespace fusee {
namespace {

constexpr std::string_view kDenialsTopic = "denials";
constexpr std::string_view kClearDenialsTopic = "denials-clear";
constexpr size_t kMaxDenialTextBytes = 1024;
constexpr size_t kMaxDenialAnswerBytes = size_t{4} << 20;
constexpr ptrdiff_t kRecentDenials = 10;
constexpr int64_t kRepetitionMs = 60'000;

}  // namespace

DenialLog::DenialLog(GatewayState& gateway) : gateway_(gateway) {
  gateway.bus.on(kDenialsTopic, [this](GatewayId, std::string_view) {
    FieldWriter fields;
    for (const Entry& entry : entries_) {
      if (fields.bytes().size() > kMaxDenialAnswerBytes) break;
      fields.text(entry.reason).text(entry.context).text(entry.object).text(entry.user);
      fields.text(entry.client).number(entry.count).number(entry.unix_ms);
    }
    return fields.bytes();
  });
  gateway.bus.on(kClearDenialsTopic, [this](GatewayId, std::string_view) {
    entries_.clear();
    return std::string();
  });
}

void DenialLog::add(Entry entry) {
  for (std::string* text : {&entry.object, &entry.user, &entry.client}) {
    if (text->size() <= kMaxDenialTextBytes) continue;
    text->resize(kMaxDenialTextBytes);
    text->shrink_to_fit();
  }
  entry.unix_ms = gateway_.scheduler.unix_ms();
  const auto subject = [](const Entry& one) {
    return std::tie(one.reason, one.context, one.object, one.user);
  };
  const auto end = entries_.begin() + std::min(kRecentDenials, std::ssize(entries_));
  const auto earlier = std::find_if(entries_.begin(), end, [&](const Entry& old) {
    return subject(old) == subject(entry) && entry.unix_ms - old.unix_ms <= kRepetitionMs;
  });
  if (earlier != end) {
    entry.count += earlier->count;
    entries_.erase(earlier);
  }
  entries_.push_front(std::move(entry));
  while (entries_.size() > gateway_.settings.security.log_entries) entries_.pop_back();
}

std::vector<DenialLog::Entry> DenialLog::gather() const {
  std::vector<Entry> all(entries_.begin(), entries_.end());
  for (const Bus::Answer& answer : gateway_.bus.ask_others(kDenialsTopic, "")) {
    for (FieldReader fields(answer.bytes); !fields.done();) {
      const auto text = [&] { return std::string(fields.text()); };
      all.push_back({text(), text(), text(), text(), text(), fields.number(),
                     static_cast<int64_t>(fields.number())});
    }
  }
  std::ranges::stable_sort(all, std::greater(), &Entry::unix_ms);
  return all;
}

void DenialLog::clear() {
  entries_.clear();
  gateway_.bus.ask_others(kClearDenialsTopic, "");
}

}  // namespace fusee
