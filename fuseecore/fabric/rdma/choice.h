#pragma once

#include <string>

namespace fusee {

// Which RDMA port a process uses. An empty field allows any.
struct RdmaChoice {
  std::string device;
  std::string address;

  [[nodiscard]] bool given() const { return !device.empty() || !address.empty(); }
};

// A template, so that this header does not need CLI11.
template <typename App>
void add_rdma_flags(App& app, RdmaChoice& choice) {
  app.add_option("--rdma-device", choice.device, "The device to use, such as mlx5_0 (rdma)");
  app.add_option("--rdma-address", choice.address, "The IP address of the port to use (rdma)");
}

}  // namespace fusee
