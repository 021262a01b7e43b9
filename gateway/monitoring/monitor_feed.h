#pragma once

#include <set>
#include <string>

#include "gateway/bus/bus.h"
#include "gateway/commands/command.h"
#include "gateway/state/peer.h"

namespace fusee {

// Takes every gateway's committed commands to the clients that have sent MONITOR.
class MonitorFeed {
 public:
  explicit MonitorFeed(Bus& bus);

  [[nodiscard]] bool is_wanted() const { return !here_.empty() || !elsewhere_.empty(); }
  // Suspends until the other gateways know.
  void add(Peer& peer);
  void remove(Peer& peer);
  void send(std::string_view lines);

  // Without its secrets, and with every byte that is not printable escaped.
  static void append_line(std::string& lines, uint32_t db, std::string_view source, Words words);

 private:
  void deliver(std::string_view lines) const;

  Bus& bus_;
  std::set<Peer*> here_;
  std::set<GatewayId> elsewhere_;
};

}  // namespace fusee
