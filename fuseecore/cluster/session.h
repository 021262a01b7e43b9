#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <string>

#include "fuseecore/client/client.h"
#include "fuseecore/cluster/master_addresses.h"
#include "fuseecore/cluster/secret.h"
#include "fuseecore/fabric/rdma/choice.h"
#include "fuseecore/runtime/event_loop.h"
#include "fuseecore/runtime/socket.h"

namespace fusee {

struct View;

struct SessionOptions {
  MasterAddresses master;
  std::string secret;
  // How `fusee status` lists this member, such as the address that it serves.
  std::string label;
  // Where other members can reach this one, if anywhere. They find it in their views.
  std::string address;
  // How long to wait for the master to answer and the cluster to form.
  Micros join_limit = std::chrono::seconds(30);
  Tuning tuning;
  RdmaChoice rdma;
  // Called once if the client breaks or is evicted; it must not suspend. The process should end
  // without leaving. On shm the nodes will otherwise kill it.
  std::function<void(const std::string& reason)> on_broken;
  // Puts something between the client and its fabric, such as a counter. Called once; what it
  // returns must outlive the session.
  std::function<Fabric&(Fabric&)> wrap_fabric;
};

// Membership of a running cluster: a seat, a lease, links to the nodes and a started Client.
class Session {
 public:
  // Call from a fiber of `loop`. Throws std::runtime_error with a message for the operator.
  Session(EventLoop& loop, const SessionOptions& options);
  Session(const Session&) = delete;
  Session& operator=(const Session&) = delete;
  ~Session();

  // Stops the client and gives the seat back. Call it from a fiber, before the destructor. Throws
  // if the client is broken; the master then has the seat recovered.
  void leave();

  [[nodiscard]] Client& client();
  // No other member of this cluster, past or future, has the same id.
  [[nodiscard]] uint64_t member_id() const;
  [[nodiscard]] uint64_t cluster_id() const;
  [[nodiscard]] uint64_t epoch() const;
  [[nodiscard]] uint32_t replicas() const;
  [[nodiscard]] std::string fabric_name() const;

  // The latest that the master has sent.
  [[nodiscard]] std::shared_ptr<const View> view() const;
  // Calls `changed`, which must not suspend, after each new view. Replaces the previous watcher.
  void watch_views(std::function<void()> changed);

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace fusee
