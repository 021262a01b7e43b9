#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "fuseecore/client/stats.h"
#include "fuseecore/client/tuning.h"
#include "fuseecore/fabric/fabric.h"
#include "fuseecore/pool/layout.h"
#include "fuseecore/runtime/backoff.h"
#include "fuseecore/runtime/scheduler.h"

namespace fusee {

inline constexpr uint32_t kPrimary = 0;

// One client's way into the pool: where each address lives, and what every layer above shares.
class Pool {
 public:
  // One replica of one region.
  struct Place {
    std::byte* mapped = nullptr;
    uint64_t offset = 0;
    NodeId node{};
  };

  // Throws std::invalid_argument.
  Pool(Scheduler& scheduler, Fabric& fabric, const PoolMap& map, Seat seat, const Tuning& tuning);

  [[nodiscard]] Scheduler& scheduler() const { return scheduler_; }
  [[nodiscard]] Fabric& fabric() const { return fabric_; }
  [[nodiscard]] const Geometry& geometry() const { return geometry_; }
  [[nodiscard]] const Layout& layout() const { return layout_; }
  [[nodiscard]] const Tuning& tuning() const { return tuning_; }
  [[nodiscard]] ClientStats& stats() { return stats_; }
  [[nodiscard]] Seat seat() const { return seat_; }

  [[nodiscard]] bool mapped() const { return mapped_; }
  [[nodiscard]] uint64_t regions() const { return regions_; }
  [[nodiscard]] uint32_t replicas() const { return geometry_.replicas; }
  // The nodes that hold a primary.
  [[nodiscard]] const std::vector<NodeId>& allocating_nodes() const { return allocating_nodes_; }

  // The replicas of the region that holds `length` bytes at `address`. Throws Corruption.
  [[nodiscard]] const Place* places(Address address, size_t length) const {
    const uint64_t region = layout_.region_of(address);
    if (region >= regions_ || layout_.offset_in_region(address) + length > geometry_.region_bytes) {
      fail_outside();
    }
    return &places_[region * geometry_.replicas];
  }

  // Only on a mapped pool. Any address will do.
  [[nodiscard]] const std::byte* peek(Address address, uint32_t replica) const {
    const uint64_t region = std::min(layout_.region_of(address), regions_ - 1);
    return places_[region * geometry_.replicas + replica].mapped +
           layout_.offset_in_region(address);
  }

  [[nodiscard]] Backoff backoff(const char* awaited) const {
    return {scheduler_, tuning_.stall_limit, awaited};
  }

 private:
  [[noreturn]] static void fail_outside();

  Scheduler& scheduler_;
  Fabric& fabric_;
  Geometry geometry_;
  Layout layout_;
  uint64_t regions_;
  bool mapped_;
  Seat seat_;
  std::vector<Place> places_;
  std::vector<NodeId> allocating_nodes_;
  Tuning tuning_;
  ClientStats stats_;
};

}  // namespace fusee
