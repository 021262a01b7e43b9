#include <CLI/CLI.hpp>
#include <algorithm>
#include <iostream>

#include "fuseecore/cluster/secret.h"
#include "fuseecore/runtime/files.h"
#include "master/cli/status.h"
#include "master/cli/up.h"

namespace {

constexpr const char* kDirHelp = "The cluster's directory (default: /tmp/fusee-UID)";

CLI::App* add_up(CLI::App& app, fusee::UpOptions& options, std::string& fabric) {
  CLI::App* up = app.add_subcommand("up", "Run a new, empty cluster on this host until Ctrl-C");
  fusee::ClusterSettings& settings = options.settings;
  up->add_option("--port", options.port, "Gateway i listens on this port + i")
      ->capture_default_str();
  up->add_option("--gateways", options.gateways, "Gateway processes")->capture_default_str();
  up->add_option("--memnodes", settings.memnodes, "Memory node processes")->capture_default_str();
  up->add_option("--replicas", settings.replicas,
                 "Copies of each key, 1 to 5 (default: 3, or --memnodes if fewer)");
  up->add_option("--fabric", fabric, "shm, tcp or rdma")->capture_default_str();
  fusee::add_rdma_flags(*up, options.rdma);
  up->add_option("--bind", options.bind, "The gateways' address")->capture_default_str();
  up->add_option("--memory", options.memory,
                 "Per memory node; touched only when used, except on rdma")
      ->capture_default_str();
  up->add_option("--lease-ms", settings.lease_ms, "The silence after which a member has failed")
      ->capture_default_str();
  up->add_option("--dir", options.dir, kDirHelp);
  up->add_option("--config", options.config, "A redis.conf-style file for the gateways");
  up->add_flag("--no-restart", options.no_restart, "Do not start a dead process again");
  return up;
}

CLI::App* add_status(CLI::App& app, fusee::StatusOptions& options) {
  CLI::App* status = app.add_subcommand("status", "Show a cluster's members, memory and health");
  CLI::Option* dir = status->add_option("--dir", options.dir, kDirHelp);
  CLI::Option* master =
      status->add_option("--master", options.master, "HOST:PORT of a cluster run by hand");
  CLI::Option* secret = status->add_option("--secret-file", options.secret_file, "Its secret");
  master->excludes(dir)->needs(secret);
  secret->needs(master);
  status->add_flag("--json", options.json, "Print JSON");
  return status;
}

}  // namespace

int main(int argc, char** argv) try {
  fusee::UpOptions up_options;
  std::string fabric = "shm";
  fusee::StatusOptions status_options;
  std::string secret_file;

  CLI::App app("Runs and inspects Fusee clusters.");
  app.set_version_flag("--version", FUSEE_VERSION);
  app.require_subcommand(0, 1);
  const CLI::App* up = add_up(app, up_options, fabric);
  const CLI::App* status = add_status(app, status_options);
  CLI::App* secret = app.add_subcommand("secret", "Generate a secret for a cluster run by hand");
  secret->add_option("file", secret_file, "The file to create")->required();
  CLI11_PARSE(app, argc, argv);

  if (*up) {
    fusee::ClusterSettings& settings = up_options.settings;
    if (up->count("--replicas") == 0) {
      settings.replicas = std::min(settings.replicas, settings.memnodes);
    }
    settings.fabric = fusee::parse_fabric(fabric);
    return fusee::run_up(up_options);
  }
  if (*status) return fusee::run_status(status_options);
  if (*secret) {
    fusee::create_file(secret_file, fusee::generate_secret());
    return 0;
  }
  std::cerr << app.help();
  return 1;
} catch (const std::exception& error) {
  std::cerr << "fusee: " << error.what() << '\n';
  return 1;
}
