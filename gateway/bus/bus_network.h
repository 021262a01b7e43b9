#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <string_view>

#include "fuseecore/runtime/sync.h"
#include "gateway/bus/bus.h"

// What the bus runs on: Mesh's sockets, or a simulation.
namespace fusee {

struct BusFrame {
  enum class Kind : uint16_t {
    message,
    answer,
    introduced,  // follows what the watchers told a new link; `number` is 1 if the sender serves
    gap,         // the sender has served clients without knowing the receiver's needs
    leaving,     // a question: the sender is about to leave the view, and will say goodbye
    goodbye,
  };

  Kind kind = Kind::message;
  uint64_t number = 0;  // of a question and its answer; zero if no answer is wanted
  std::string_view topic;
  std::string_view bytes;
};

// One connection between two gateways. None of its calls suspends.
//
// Invariant: frames arrive whole and in order, and once one is dropped no later one arrives.
class FrameLink {
 public:
  virtual ~FrameLink() = default;

  virtual void send(const BusFrame& frame) = 0;
  virtual void flush() = 0;
  virtual void cut() = 0;

  [[nodiscard]] virtual bool is_behind() const = 0;
  [[nodiscard]] virtual uint64_t sent_bytes() const = 0;
};

// One gateway's links to the others.
class BusNetwork {
 public:
  using Receiver =
      std::function<void(GatewayId, const std::shared_ptr<FrameLink>&, const BusFrame&)>;
  using Links = std::map<GatewayId, std::shared_ptr<FrameLink>>;

  virtual ~BusNetwork() = default;

  virtual void start() = 0;
  virtual void stop() = 0;
  [[nodiscard]] virtual const Links& links() const = 0;
};

// How a network reaches its bus.
struct BusHooks {
  Condition& changed;            // to be notified as links come, go and catch up
  BusNetwork::Receiver receive;  // gets messages and answers
  Bus::LinkWatcher report;
};

}  // namespace fusee
