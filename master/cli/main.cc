#include <CLI/CLI.hpp>
#include <algorithm>
#include <iostream>

#include "fuseecore/cluster/secret.h"
#include "fuseecore/runtime/files.h"
#include "master/cli/check.h"
#include "master/cli/drain.h"
#include "master/cli/file_tools.h"
#include "master/cli/status.h"
#include "master/cli/up.h"

namespace {

constexpr const char* kDirHelp = "The cluster's directory (default: /tmp/fusee-UID)";

CLI::App* add_up(CLI::App& app, fusee::UpOptions& options, std::string& fabric) {
  CLI::App* up = app.add_subcommand("up", "Run a cluster on this host until Ctrl-C");
  fusee::ClusterSettings& settings = options.settings;
  up->add_option("--port", options.port, "Gateway i listens on this port + i")
      ->capture_default_str();
  up->add_option("--gateways", options.gateways, "Gateway processes")->capture_default_str();
  up->add_option("--threads", options.threads, "Threads of each gateway")
      ->check(CLI::Range(1U, 64U))
      ->capture_default_str();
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
  up->add_option_function<std::string>(
      "--save", [&](const std::string& points) { options.save = points; },
      "Save points, as \"SECONDS CHANGES ...\" or \"\" for none (default: Redis's)");
  up->add_flag("--no-restart", options.no_restart, "Do not start a dead process again");
  return up;
}

// A command that works on a running cluster.
CLI::App* add_tool(CLI::App& app, const char* name, const char* help,
                   fusee::TargetOptions& options) {
  CLI::App* tool = app.add_subcommand(name, help);
  CLI::Option* dir = tool->add_option("--dir", options.dir, kDirHelp);
  CLI::Option* master =
      tool->add_option("--master", options.master, "HOST:PORT of each master, with commas");
  CLI::Option* secret = tool->add_option("--secret-file", options.secret_file, "Its secret");
  master->excludes(dir)->needs(secret);
  secret->needs(master);
  return tool;
}

}  // namespace

int main(int argc, char** argv) try {
  fusee::UpOptions up_options;
  std::string fabric = "shm";
  fusee::TargetOptions target;
  bool json = false;
  std::string node;
  fusee::RdmaChoice rdma;
  std::string secret_file;
  std::string file;
  std::string existing = "refuse";
  std::string config;

  CLI::App app("Runs and inspects Fusee clusters.");
  app.set_version_flag("--version", FUSEE_VERSION);
  app.require_subcommand(0, 1);
  const CLI::App* up = add_up(app, up_options, fabric);
  CLI::App* status = add_tool(app, "status", "Show a cluster's members, memory and health", target);
  status->add_flag("--json", json, "Print JSON");
  CLI::App* drain = add_tool(app, "drain", "Move a memory node's regions away and end it", target);
  drain->add_option("node", node, "Its number or label in `fusee status`")->required();
  CLI::App* check = add_tool(app, "check", "Check the whole pool; clients wait meanwhile", target);
  fusee::add_rdma_flags(*check, rdma);
  CLI::App* import_tool = add_tool(app, "import", "Load an RDB file into a cluster", target);
  import_tool->add_option("--existing", existing, "What to do about keys that the cluster has")
      ->check(CLI::IsMember({"refuse", "replace", "keep"}))
      ->capture_default_str();
  CLI::App* export_tool = add_tool(app, "export", "Write a cluster to an RDB file", target);
  for (CLI::App* tool : {import_tool, export_tool}) {
    tool->add_option("file", file, "The RDB file")->required();
    tool->add_option("--config", config, "The gateways' settings, if they have a file");
    fusee::add_rdma_flags(*tool, rdma);
  }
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
  if (*status) return fusee::run_status(target, json);
  if (*drain) return fusee::run_drain(target, node);
  if (*check) return fusee::run_check(target, rdma);
  if (*import_tool || *export_tool) {
    std::vector<std::string> job{*import_tool ? "import" : "export", "--file", file};
    if (*import_tool) job.push_back("--existing=" + existing);
    if (!config.empty()) job.push_back("--config=" + config);
    fusee::become_file_job(target, rdma, job);
  }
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
