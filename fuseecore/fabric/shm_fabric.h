#pragma once

#include <vector>

#include "fuseecore/fabric/link_set.h"
#include "fuseecore/fabric/shared_memory.h"

namespace fusee {

// The nodes' memory is mapped into this process. Only calls use the links and suspend.
class ShmFabric final : public Fabric {
 public:
  ShmFabric(EventLoop& loop, const LinkOptions& options, std::span<const NodeAddress> nodes);

  FabricStatus execute(std::span<const Verb> verbs) override;
  [[nodiscard]] std::span<const Mapping> mappings() const override { return mappings_; }

 private:
  LinkSet links_;
  std::vector<SharedMemory> memories_;
  std::vector<Mapping> mappings_;
};

}  // namespace fusee
