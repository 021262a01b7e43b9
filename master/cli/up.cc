#include "master/cli/up.h"

#include <fmt/core.h>

#include <array>
#include <csignal>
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
#include "gateway/persistence/stop_notes.h"
#include "master/cli/file_tools.h"
#include "master/cli/supervisor.h"
#include "master/cluster_state.h"

namespace fusee {
namespace {

using namespace std::chrono_literals;
namespace fs = std::filesystem;

constexpr Micros kStartLimit = 60s;
constexpr Micros kProbeLimit = 1s;
constexpr Micros kProbePause = 5ms;
constexpr int kMostLastSaves = 3;

void check_flags(const UpOptions& options) {
  validate(options.settings);
  check_rdma_choice(options.settings.fabric, options.rdma);
  const uint64_t memory = parse_node_memory(options.memory);
  const uint32_t seats = Geometry::for_node_size(memory, options.settings.replicas, 0).seats;
  if (options.gateways > seats / options.threads) {
    throw std::invalid_argument(
        fmt::format("--gateways can be at most {} with --memory {} and --threads {}",
                    seats / options.threads, options.memory, options.threads));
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
    bool saved = false;
    bool clean = false;
    const auto serve = [this] {
      if (start()) stop_.wait();
    };
    const auto serve_and_save = [&] { run_finally(serve, [&] { saved = save_if_wanted(); }); };
    run_finally(serve_and_save, [&] { clean = supervisor_.stop_all(); });
    return saved && clean ? 0 : 1;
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
    if (!load(master)) return false;
    for (uint32_t i = 0; i < options_.gateways; ++i) start_gateway(i, master);
    for (uint32_t i = 0; i < options_.gateways; ++i) {
      if (!await(fmt::format("gateway-{}", i), [&] { return answers(i); })) return false;
    }
    if (!options_.no_restart) supervisor_.enable_restarts();
    std::cout << ready_line() << std::flush;
    return true;
  }

  // False if a signal came first.
  bool load(const Endpoint& master) {
    const bool done = run_job(master, options_.config, {"load"}, [this] {
      return stop_.triggered() || supervisor_.first_death().has_value();
    });
    if (stop_.triggered()) return false;
    if (!done) {
      throw std::runtime_error("the cluster did not start: " +
                               supervisor_.first_death().value_or("its data was not loaded"));
    }
    loaded_through_ = master;
    return true;
  }

  // False if it was wanted and failed. A cluster that did not load all of its file never saves.
  bool save_if_wanted() {
    supervisor_.stop_gateways();
    const bool once = dir_.has_note(stop_note::kTrySave);
    const bool wanted = once || dir_.has_note(stop_note::kSave) ||
                        (dir_.has_note(stop_note::kSavePoints) && !dir_.asks_shutdown());
    if (!loaded_through_ || !wanted) return true;
    log_info("Saving before the stop");
    std::vector<std::string> job{"save"};
    if (once) job.emplace_back("--once");
    const StopSignal again(loop_);
    const auto hopeless = [&] {
      return again.triggered() || !supervisor_.runs_any("memnode") ||
             (options_.no_restart && !supervisor_.runs_any("master"));
    };
    // The job waits out a full disk or a pause by itself, but it can be killed or evicted.
    for (int run = 0; run < (once ? 1 : kMostLastSaves) && !hopeless(); ++run) {
      if (run != 0) log_warning("The last save has ended without a file; starting it again");
      if (run_job(*loaded_through_, last_save_config(), job, hopeless)) return true;
      if (dir_.has_note(stop_note::kSavedTooEarly)) return false;
    }
    log_warning("Stopping without a save; the file is as it was");
    return false;
  }

  [[nodiscard]] std::string last_save_config() const {
    if (!dir_.has_note(stop_note::kSaveSettings)) return options_.config;
    return fs::path(dir_.path()) / stop_note::kSaveSettings;
  }

  // True if it succeeded. It has no time limit.
  bool run_job(const Endpoint& master, const std::string& config,
               const std::vector<std::string>& job, const std::function<bool()>& gives_up) {
    static constexpr Micros kLeavingLimit = 3s;
    std::vector<std::string> command = gateway_command(master, config);
    add_rdma_words(options_.rdma, command);
    command.insert(command.end(), job.begin(), job.end());
    ChildProcess process(command);
    std::optional<Micros> end;
    while (!end || loop_.now() < *end) {
      if (const std::optional<int> code = process.wait_for({})) return *code == 0;
      if (!end && gives_up()) {
        process.signal(SIGTERM);
        end = loop_.now() + kLeavingLimit;
      }
      loop_.sleep(kProbePause);
    }
    return false;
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
    add_rdma_words(options_.rdma, command);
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

  [[nodiscard]] std::vector<std::string> gateway_command(const Endpoint& master,
                                                         const std::string& config) const {
    std::vector<std::string> command{sibling_program("fusee-gateway")};
    command.insert(command.end(), {"--master", master.to_string(), "--secret-file",
                                   dir_.secret_file(), "--up-dir", dir_.path()});
    if (!config.empty()) command.insert(command.end(), {"--config", fs::absolute(config)});
    if (options_.save) command.insert(command.end(), {"--save", *options_.save});
    return command;
  }

  void start_gateway(uint32_t number, const Endpoint& master) {
    std::vector<std::string> command = gateway_command(master, options_.config);
    command.insert(command.end(), {"--bind", options_.bind, "--port",
                                   std::to_string(gateway_address(number).port)});
    command.push_back(fmt::format("--up-number={}", number));
    command.push_back(fmt::format("--threads={}", options_.threads));
    start_on_fabric("gateway", number, std::move(command));
  }

  View fetch_view(const Endpoint& master) {
    MasterConnection connection(loop_, master, read_secret_file(dir_.secret_file()), kProbeLimit);
    return connection.ask<Status>(AskStatus{}).view;
  }

  // A gateway with `port 0` writes this once it serves.
  [[nodiscard]] std::optional<std::string> other_address(uint32_t gateway) const {
    return read_file(fmt::format("{}/gateway-{}.address", dir_.path(), gateway), 4096);
  }

  // A gateway may listen before it has joined, so only a reply shows that it serves. Any reply
  // will do: its configuration may ask for a password.
  bool answers(uint32_t gateway) {
    if (other_address(gateway)) return true;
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
    if (const auto address = other_address(0)) where = "on " + *address;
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
  std::optional<Endpoint> loaded_through_;  // the master, once the file is loaded
};

}  // namespace

int run_up(const UpOptions& options) {
  check_flags(options);
  start_logging("up");
  // A terminal that closes must not take the data with it. The children inherit this.
  std::signal(SIGHUP, SIG_IGN);
  ClusterDir dir(options.dir);
  dir.claim();
  int exit_code = 1;
  EventLoop loop;
  loop.run([&] { exit_code = Launcher(loop, options, dir).run(); });
  return exit_code;
}

}  // namespace fusee
