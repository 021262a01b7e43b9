#include "fuseecore/fabric/rdma/ports.h"

#include <fmt/format.h>
#include <ifaddrs.h>
#include <net/if.h>

#include <algorithm>
#include <set>

#include "fuseecore/fabric/rdma/resources.h"

namespace fusee {
namespace {

bool port_is_active(ibv_context* device, int port) {
  ibv_port_attr attributes{};
  return ibv_query_port(device, static_cast<uint8_t>(port), &attributes) == 0 &&
         attributes.state == IBV_PORT_ACTIVE;
}

RdmaPort describe_device(ibv_context* device) {
  const ibv_device_attr limits = rdma::limits_of(device);
  RdmaPort port{.device = ibv_get_device_name(device->device),
                .atomics = limits.atomic_cap != IBV_ATOMIC_NONE};
  for (int number = 1; number <= limits.phys_port_cnt; ++number) {
    port.active |= port_is_active(device, number);
  }
  return port;
}

// Link-local addresses are left out, because they mean nothing to another host without a scope.
std::vector<rdma::IpAddress> interface_addresses() {
  ifaddrs* first = nullptr;
  if (getifaddrs(&first) != 0) throw_system_error("cannot list this host's addresses");
  const rdma::Owned<ifaddrs, freeifaddrs> list(first);
  std::vector<rdma::IpAddress> addresses;
  for (const int family : {AF_INET, AF_INET6}) {
    for (const ifaddrs* entry = first; entry != nullptr; entry = entry->ifa_next) {
      if (entry->ifa_addr == nullptr || entry->ifa_addr->sa_family != family) continue;
      const rdma::IpAddress address(*entry->ifa_addr);
      if ((entry->ifa_flags & IFF_LOOPBACK) == 0 && !address.link_local()) {
        addresses.push_back(address);
      }
    }
  }
  return addresses;
}

// Binding to an address is how the connection manager tells which device has it.
std::vector<RdmaPort> list_rdma_ports() {
  int count = 0;
  const rdma::Owned<ibv_device*, ibv_free_device_list> present(ibv_get_device_list(&count));
  if (!present || count == 0) return {};

  std::vector<RdmaPort> ports;
  const rdma::EventChannel channel = rdma::open_event_channel();
  for (rdma::IpAddress& address : interface_addresses()) {
    const rdma::Id probe = rdma::create_id(channel.get());
    if (rdma_bind_addr(probe.get(), address.raw()) != 0 || probe->verbs == nullptr) continue;
    RdmaPort& port = ports.emplace_back(describe_device(probe->verbs));
    port.address = address.host();
    port.active = port_is_active(probe->verbs, probe->port_num);
  }
  const rdma::Owned<ibv_context*, rdma_free_devices> opened(rdma_get_devices(&count));
  if (!opened) rdma::fail("cannot open the RDMA devices under /dev/infiniband");
  for (ibv_context* device : std::span(opened.get(), count)) {
    RdmaPort port = describe_device(device);
    if (std::ranges::count(ports, port.device, &RdmaPort::device) == 0) ports.push_back(port);
  }
  return ports;
}

std::string port_names(const std::vector<RdmaPort>& ports) {
  std::set<std::string> names;
  for (const RdmaPort& port : ports) {
    names.insert(port.address.empty() ? port.device : port.device + " at " + port.address);
  }
  return fmt::format("{}", fmt::join(names, ", "));
}

}  // namespace

RdmaPort choose_rdma_port(std::vector<RdmaPort> ports, const RdmaChoice& choice) {
  const std::string address = choice.address.empty() ? "" : rdma::IpAddress(choice.address).host();
  if (ports.empty()) {
    throw std::runtime_error(
        "this host has no RDMA device; load the adapter's driver and install ibverbs-providers, "
        "add a Soft-RoCE device ('rdma link add rxe0 type rxe netdev eth0'), or use --fabric tcp");
  }
  const auto require = [&](auto holds, const std::string& cause, const std::string& cure) {
    const std::string found = port_names(ports);
    std::erase_if(ports, [&](const RdmaPort& port) { return !holds(port); });
    if (ports.empty()) {
      throw std::runtime_error(fmt::format("{} (found: {}); {}", cause, found, cure));
    }
  };
  require(
      [&](const RdmaPort& port) { return choice.device.empty() || port.device == choice.device; },
      "no RDMA device is named '" + choice.device + "'", "correct --rdma-device");
  require([&](const RdmaPort& port) { return address.empty() || port.address == address; },
          "no RDMA port has the address " + address, "correct --rdma-address");
  require([](const RdmaPort& port) { return port.atomics; },
          "the RDMA device has no atomic operations",
          "use an InfiniBand or RoCE adapter that has them, or --fabric tcp");
  require([](const RdmaPort& port) { return port.active; }, "no RDMA port is active",
          "bring its interface up, and check the cable and InfiniBand's subnet manager");
  require([](const RdmaPort& port) { return !port.address.empty(); },
          "the RDMA device has no IP address",
          "give its network interface one (on InfiniBand, the IPoIB interface)");
  return ports.front();
}

RdmaPort find_rdma_port(const RdmaChoice& choice) {
  return choose_rdma_port(list_rdma_ports(), choice);
}

void check_rdma_choice(FabricKind fabric, const RdmaChoice& choice) {
  if (fabric == FabricKind::rdma) {
    std::ignore = find_rdma_port(choice);
  } else if (choice.given()) {
    throw std::invalid_argument("--rdma-device and --rdma-address need --fabric rdma");
  }
}

}  // namespace fusee
