#include "master/cli/up.h"

#include <fmt/core.h>

#include <array>
#include <filesystem>
#include <functional>
#include <iostream>

#include "fuseecore/cluster/control.h"
#include "fuseecore/cluster/secret.h"
#include "fuseecore/cluster/size_text.h"
#include "fuseecore/fabric/rdma/ports.h"
#include "fuseecore/runtime/files.h"
#include "fuseecore/runtime/finally.h"
#include "fuseecore/runtime/log.h"
#include "master/cli/supervisor.h"
#include "master/cluster_state.h"

namespace fusee {
namespace {

using namespace std::chrono_literals;
namespace fs = std::filesystem;

constexpr Micros kStartLimit = 60s;
constexpr Micros kProbeLimit = 1s;
constexpr Micros kProbePause = 5ms;

std::string sibling_program(const std::string& name) {
  return fs::read_symlink("/proc/self/exe").replace_filename(name);
}

void check_flags(const UpOptions& options) {
  validate(options.settings);
  check_rdma_choice(options.settings.fabric, options.rdma);
  const uint64_t memory = parse_node_memory(options.memory);
  const uint32_t seats = Geometry::for_node_size(memory, options.settings.replicas, 0).seats;
  if (options.gateways > seats) {
    throw std::invalid_argument(
        fmt::format("--gateways can be at most {} with --memory {}", seats, options.memory));
  }
  if (options.port == 0 || options.port + options.gateways > 65536) {
    throw std::invalid_argument("--port must leave every gateway a port between 1 and 65535");
  }
  if (!options.config.empty() && access(options.config.c_str(), R_OK) != 0) {
    throw_system_error("--config: cannot read " + options.config);
  }
}

class Launcher {
 public:
  Launcher(EventLoop& loop, const UpOptions& options, const ClusterDir& dir)
      : loop_(loop), options_(options), dir_(dir), stop_(loop), supervisor_(loop, stop_, dir) {}

  int run() {
    bool clean = false;
    run_finally(
        [this] {
          if (start()) stop_.wait();
        },
        [&] { clean = supervisor_.stop_all(); });
    return clean ? 0 : 1;
  }

 private:
  // False if a signal came first.
  bool start() {
    for (uint32_t i = 0; i < options_.gateways; ++i) check_port(i);
    create_file(dir_.secret_file(), generate_secret());
    start_master();
    if (!await("the master", [this] { return dir_.master().has_value(); })) return false;
    const Endpoint master = dir_.master().value();
    // One at a time, so that memnode-i is memory node i.
    for (uint32_t i = 0; i < options_.settings.memnodes; ++i) {
      start_memnode(i, master);
      const auto joined = [&] { return fetch_view(master).members.size() > i; };
      if (!await(fmt::format("memnode-{}", i), joined)) return false;
    }
    if (!await("the pool", [&] { return fetch_view(master).open; })) return false;
    for (uint32_t i = 0; i < options_.gateways; ++i) start_gateway(i, master);
    for (uint32_t i = 0; i < options_.gateways; ++i) {
      if (!await(fmt::format("gateway-{}", i), [&] { return answers(i); })) return false;
    }
    if (!options_.no_restart) supervisor_.enable_restarts();
    std::cout << ready_line() << std::flush;
    return true;
  }

  [[nodiscard]] Endpoint gateway_address(uint32_t number) const {
    return {options_.bind, static_cast<uint16_t>(options_.port + number)};
  }

  void check_port(uint32_t gateway) {
    try {
      const Listener probe(loop_, gateway_address(gateway));
    } catch (const std::system_error& error) {
      const bool address_at_fault = error.code() == std::errc::address_not_available;
      throw std::runtime_error(fmt::format("{}; choose another {}", error.what(),
                                           address_at_fault ? "--bind" : "--port"));
    }
  }

  void start_on_fabric(const std::string& role, uint32_t number, std::vector<std::string> command) {
    const RdmaChoice& rdma = options_.rdma;
    if (!rdma.device.empty()) command.push_back("--rdma-device=" + rdma.device);
    if (!rdma.address.empty()) command.push_back("--rdma-address=" + rdma.address);
    supervisor_.start(role, number, std::move(command));
  }

  void start_master() {
    const ClusterSettings& settings = options_.settings;
    supervisor_.start(
        "master", 0,
        {sibling_program("fusee-master"), "--secret-file", dir_.secret_file(), "--state-file",
         dir_.state_file(), "--address-file", dir_.address_file(), "--port", "0", "--fabric",
         to_string(settings.fabric), "--memnodes", std::to_string(settings.memnodes), "--replicas",
         std::to_string(settings.replicas), "--lease-ms", std::to_string(settings.lease_ms)});
  }

  void start_memnode(uint32_t number, const Endpoint& master) {
    start_on_fabric(
        "memnode", number,
        {sibling_program("fusee-memnode"), "--master", master.to_string(), "--secret-file",
         dir_.secret_file(), "--fabric", to_string(options_.settings.fabric), "--memory",
         options_.memory, "--label", fmt::format("memnode-{}", number), "--drained-exit-code",
         std::to_string(kDrainedExitCode)});
  }

  void start_gateway(uint32_t number, const Endpoint& master) {
    std::vector<std::string> command{sibling_program("fusee-gateway")};
    command.insert(command.end(),
                   {"--master", master.to_string(), "--secret-file", dir_.secret_file(), "--bind",
                    options_.bind, "--port", std::to_string(gateway_address(number).port)});
    if (!options_.config.empty()) {
      command.insert(command.end(), {"--config", fs::absolute(options_.config)});
    }
    start_on_fabric("gateway", number, std::move(command));
  }

  View fetch_view(const Endpoint& master) {
    MasterConnection connection(loop_, master, read_secret_file(dir_.secret_file()), kProbeLimit);
    return connection.ask<Status>(AskStatus{}).view;
  }

  // A gateway may listen before it has joined, so only a reply shows that it serves. Any reply
  // will do: its configuration may ask for a password.
  bool answers(uint32_t gateway) {
    Endpoint address = gateway_address(gateway);
    if (address.host == "0.0.0.0") address.host = "127.0.0.1";
    if (address.host == "::") address.host = "::1";
    Socket socket = Socket::connect(loop_, address, kProbeLimit);
    socket.set_time_limit(kProbeLimit);
    std::array<char, 256> reply{};
    return socket.write_all("PING\r\n") && socket.read_some(reply) > 0;
  }

  // False if a signal came first. Throws if a child dies or the time runs out.
  bool await(const std::string& what, const std::function<bool()>& is_ready) {
    const Micros end = loop_.now() + kStartLimit;
    std::string obstacle = "it is not ready";
    while (true) {
      if (const auto& death = supervisor_.first_death()) {
        throw std::runtime_error("the cluster did not start: " + *death);
      }
      if (stop_.triggered()) return false;
      try {
        if (is_ready()) return true;
      } catch (const std::runtime_error& error) {
        obstacle = error.what();
      }
      if (loop_.now() >= end) {
        throw std::runtime_error(fmt::format("{} did not start: {}", what, obstacle));
      }
      stop_.wait_for(kProbePause);
    }
  }

  [[nodiscard]] std::string ready_line() const {
    const ClusterSettings& settings = options_.settings;
    std::string where = "with no gateway";
    if (options_.gateways > 0) where = "on " + gateway_address(0).to_string();
    if (options_.gateways > 1) {
      where += fmt::format(" to {}", gateway_address(options_.gateways - 1).port);
    }
    return fmt::format(
        "Fusee is ready {} (memory nodes: {} x {}, replicas: {}, fabric: {}, dir: {})\n", where,
        settings.memnodes, options_.memory, settings.replicas, to_string(settings.fabric),
        dir_.path());
  }

  EventLoop& loop_;
  const UpOptions& options_;
  const ClusterDir& dir_;
  StopSignal stop_;
  Supervisor supervisor_;
};

}  // namespace

int run_up(const UpOptions& options) {
  check_flags(options);
  start_logging("up");
  ClusterDir dir(options.dir);
  dir.claim();
  int exit_code = 1;
  EventLoop loop;
  loop.run([&] { exit_code = Launcher(loop, options, dir).run(); });
  return exit_code;
}

}  // namespace fusee
