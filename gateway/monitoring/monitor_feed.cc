#include "gateway/monitoring/monitor_feed.h"

#include <fmt/core.h>

#include "gateway/security/redaction.h"

namespace fusee {
namespace {

// "1" or nothing: whether the sender has a monitor.
constexpr std::string_view kMonitorsTopic = "monitors";
constexpr std::string_view kLinesTopic = "monitored";
constexpr size_t kMostShownBytes = size_t{1} << 20;

void append_quoted(std::string& line, std::string_view word) {
  constexpr std::string_view kSpecial = "\\\"\n\r\t\a\b";
  constexpr std::string_view kEscapes = "\\\"nrtab";
  line += " \"";
  for (const char byte : word.substr(0, kMostShownBytes)) {
    if (const size_t special = kSpecial.find(byte); special != std::string_view::npos) {
      line.append(1, '\\').append(1, kEscapes[special]);
    } else if (byte >= ' ' && byte <= '~') {
      line += byte;
    } else {
      line += fmt::format("\\x{:02x}", static_cast<uint8_t>(byte));
    }
  }
  line += word.size() > kMostShownBytes ? "...\"" : "\"";
}

}  // namespace

MonitorFeed::MonitorFeed(Bus& bus) : bus_(bus) {
  bus.on(kMonitorsTopic, [this](GatewayId from, std::string_view any) {
    elsewhere_.erase(from);
    if (!any.empty()) elsewhere_.insert(from);
    return std::string();
  });
  bus.on(kLinesTopic, [this](GatewayId, std::string_view lines) {
    deliver(lines);
    return std::string();
  });
  bus.watch([this](GatewayId gateway, LinkEvent event) {
    if (event == LinkEvent::unlinked) elsewhere_.erase(gateway);
    if (event == LinkEvent::linked && !here_.empty()) bus_.tell(gateway, kMonitorsTopic, "1");
  });
}

void MonitorFeed::add(Peer& peer) {
  peer.monitors = true;
  here_.insert(&peer);
  bus_.ask_others(kMonitorsTopic, "1");
}

void MonitorFeed::remove(Peer& peer) {
  peer.monitors = false;
  if (here_.erase(&peer) != 0 && here_.empty()) bus_.tell_others(kMonitorsTopic, "");
}

void MonitorFeed::send(std::string_view lines) {
  deliver(lines);
  for (const GatewayId gateway : elsewhere_) bus_.tell(gateway, kLinesTopic, lines);
}

void MonitorFeed::deliver(std::string_view lines) const {
  for (Peer* peer : here_) peer->push_raw(lines);
}

void MonitorFeed::append_line(std::string& lines, uint32_t db, std::string_view source,
                              Words words) {
  const int64_t micros = unix_micros();
  lines += fmt::format("+{}.{:06} [{} {}]", micros / 1'000'000, micros % 1'000'000, db, source);
  for (const std::string_view word : redacted(words)) append_quoted(lines, word);
  lines += "\r\n";
}

}  // namespace fusee
