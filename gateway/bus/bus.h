#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "fuseecore/cluster/session.h"

// Direct messages between gateways.
//
// Invariant: a gateway handles another's messages once each and in the order sent, or else it is
// told of a gap. A gateway links to all the others before it serves its first client.
namespace fusee {

// A gateway's member id.
using GatewayId = uint64_t;

enum class LinkEvent : uint8_t {
  // Whatever a watcher tells the gateway now arrives before a new gateway serves clients.
  linked,
  // What the gateway has said about itself no longer holds.
  unlinked,
  // Messages from the gateway may have been lost, or it died before it could send them.
  gap,
};

class BusNetwork;
struct BusHooks;

class Bus {
 public:
  // Gives the answer, which is dropped if nobody asked. An exception breaks the link.
  using Handler = std::function<std::string(GatewayId from, std::string_view bytes)>;
  // Must not suspend.
  using LinkWatcher = std::function<void(GatewayId, LinkEvent)>;
  using NetworkMaker = std::function<std::unique_ptr<BusNetwork>(BusHooks)>;

  struct Answer {
    GatewayId from = 0;
    std::string bytes;
  };

  // The session must have published the listener's address.
  Bus(EventLoop& loop, Session& session, Listener listener, std::string secret);
  Bus(Scheduler& scheduler, GatewayId self, const NetworkMaker& make_network);
  Bus(const Bus&) = delete;
  Bus& operator=(const Bus&) = delete;
  ~Bus();

  // Register before start(). A topic is a short constant; one without a handler is answered with
  // nothing. The handler must not suspend.
  void on(std::string_view topic, Handler handler);
  // Each message gets a fiber, so the handler may use the pool, and may be overtaken.
  void on_slow(std::string_view topic, Handler handler);
  void watch(LinkWatcher watcher);

  // Returns once the others are linked, or have been out of reach for a few seconds.
  void start();
  // Call it before the session leaves, and stop() after, so that the others see no gap.
  void announce_leave();
  void stop();

  [[nodiscard]] GatewayId self() const { return self_; }
  [[nodiscard]] size_t link_count() const;

  // These two queue the message and never suspend. False if there is no link.
  bool tell(GatewayId gateway, std::string_view topic, std::string_view bytes);
  void tell_others(std::string_view topic, std::string_view bytes);

  // These two suspend, so a transaction's body may not call them. A gateway that dies or is evicted
  // gives no answer; nor does one that takes ten seconds, whose link is then broken.
  std::optional<std::string> ask(GatewayId gateway, std::string_view topic, std::string_view bytes);
  std::vector<Answer> ask_others(std::string_view topic, std::string_view bytes);
  // Returns once all that the others had told this gateway before the call has been handled.
  void catch_up();

  // Sends what is queued without waiting for the links' own fibers.
  void flush() {
    if (has_queued_) flush_links();
  }
  // Suspends while any link is far behind. Whoever tells a lot calls it, or the link breaks.
  void await_room();

 private:
  struct Parts;

  void flush_links();

  GatewayId self_;
  bool has_queued_ = false;
  std::unique_ptr<Parts> parts_;
};

}  // namespace fusee
