#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <string>

#include "fuseecore/fabric/fabric.h"
#include "fuseecore/runtime/scheduler.h"

namespace fusee::test {

// Two memory nodes and a client on one fabric, and the faults that every fabric must survive.
// A node answers the call (a, b) with 3a + b.
class FabricRig {
 public:
  static constexpr uint64_t kNodeBytes = uint64_t{32} << 20;
  static constexpr uint64_t kRivalOffset = 4096;

  FabricRig() = default;
  FabricRig(const FabricRig&) = delete;
  FabricRig& operator=(const FabricRig&) = delete;
  virtual ~FabricRig() = default;

  // Runs `body` in a fiber; the other calls are valid only there.
  virtual void run(const std::function<void()>& body) = 0;
  virtual Scheduler& scheduler() = 0;
  virtual Fabric& fabric() = 0;

  virtual void kill(NodeId node) = 0;
  // A second client that keeps adding one to node 0's word at kRivalOffset.
  virtual void start_rival() = 0;
  virtual void revoke_rival() = 0;
  // Whether it has ended for lack of access, and cannot get it back.
  virtual bool rival_is_shut_out() = 0;
};

std::unique_ptr<FabricRig> make_rig(const std::string& fabric);

}  // namespace fusee::test
