#pragma once

#include <map>
#include <memory>
#include <optional>
#include <string>

#include "fuseecore/cluster/peer_server.h"
#include "gateway/bus/bus.h"
#include "gateway/bus/bus_link.h"

namespace fusee {

// Keeps one link to every other gateway of the view; the younger of two dials. Links need no
// master once they are made, and are mended without one.
//
// Invariant: whenever another gateway may have served clients without a link to this one, a gap
// follows: when the link breaks, every few seconds while the gateway may be alive, and when it is
// linked again or evicted.
class Mesh final : public BusNetwork {
 public:
  Mesh(EventLoop& loop, Session& session, Listener listener, std::string secret, BusHooks hooks);

  void start() override;
  void stop() override;

  [[nodiscard]] const Links& links() const override { return links_; }

 private:
  struct Neighbour {
    GatewayId id = 0;
    std::string address;
    Socket* dialing = nullptr;
    Micros last_gap{};  // or when it was first seen
    bool introduced = false;
    bool was_linked = false;
    bool may_have_served = false;
    bool leaving = false;
    bool said_goodbye = false;
    bool removed = false;  // from the view
    bool ended = false;    // its process is gone, or it said goodbye
  };

  void follow_view();
  Neighbour& meet(GatewayId id, std::string_view address);
  void keep_in_touch(Neighbour& neighbour);
  void dial(Neighbour& neighbour);
  void accept(Socket& socket);
  [[nodiscard]] bool send_hello(Socket& socket) const;
  void run_link(Neighbour& neighbour, Socket& socket);
  void handle(Neighbour& neighbour, const std::shared_ptr<BusLink>& link, const BusFrame& frame);
  void report_gap(Neighbour& neighbour);
  [[nodiscard]] bool is_linked(const Neighbour& neighbour) const {
    return links_.contains(neighbour.id);
  }

  EventLoop& loop_;
  Session& session_;
  std::optional<Listener> listener_;  // until start()
  std::string secret_;
  std::string address_;
  Condition& changed_;
  Receiver receive_;
  Bus::LinkWatcher report_;
  std::optional<PeerServer> server_;
  std::map<GatewayId, Neighbour> neighbours_;
  Links links_;
  FiberGroup keepers_;
  bool serving_ = false;
  bool stopping_ = false;
};

}  // namespace fusee
