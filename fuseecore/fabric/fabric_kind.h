#pragma once

#include <cstddef>
#include <cstdint>
#include <stdexcept>
#include <string>

namespace fusee {

// Every NodeId is below this.
inline constexpr size_t kMaxNodeIds = 4096;

enum class FabricKind : uint8_t { shm, tcp, rdma };

inline std::string to_string(FabricKind kind) {
  if (kind == FabricKind::rdma) return "rdma";
  return kind == FabricKind::shm ? "shm" : "tcp";
}

// Throws std::invalid_argument.
inline FabricKind parse_fabric(const std::string& name) {
  if (name == "shm") return FabricKind::shm;
  if (name == "tcp") return FabricKind::tcp;
  if (name == "rdma") return FabricKind::rdma;
  throw std::invalid_argument("there is no fabric '" + name + "'; use shm, tcp or rdma");
}

}  // namespace fusee
