#include <CLI/CLI.hpp>
#include <algorithm>
#include <iostream>

#include "fuseecore/cluster/secret.h"
#include "fuseecore/runtime/log.h"
#include "master/server.h"

int main(int argc, char** argv) try {
  fusee::MasterOptions options;
  fusee::ClusterSettings& settings = options.settings;
  std::string secret_file;
  std::string fabric = "tcp";

  CLI::App app("The Fusee master: keeps a cluster's membership. It is on no request's path.");
  app.set_version_flag("--version", FUSEE_VERSION);
  app.add_option("--secret-file", secret_file, "The cluster's secret")->required();
  app.add_option("--state-file", options.state_file,
                 "Where the cluster is recorded; if it exists, that cluster is taken back")
      ->required();
  const CLI::Option* replicas = app.add_option(
      "--replicas", settings.replicas, "Copies of each key, 1 to 5 (default: 3, or --memnodes)");
  app.add_option("--port", options.port,
                 "The port to listen on; 0 picks one (default: the earlier port, or 7379)");
  app.option_defaults()->always_capture_default();
  app.add_option("--bind", options.bind, "The address to listen on");
  app.add_option("--memnodes", settings.memnodes, "The memory nodes that form the pool");
  app.add_option("--fabric", fabric, "shm, tcp or rdma");
  app.add_option("--lease-ms", settings.lease_ms, "The silence after which a member has failed");
  app.add_option("--address-file", options.address_file, "Receives HOST:PORT once listening");
  CLI11_PARSE(app, argc, argv);

  fusee::start_logging("master");
  if (replicas->empty()) settings.replicas = std::min(settings.replicas, settings.memnodes);
  settings.fabric = fusee::parse_fabric(fabric);
  options.secret = fusee::read_secret_file(secret_file);
  fusee::run_master(options);
  return 0;
} catch (const std::exception& error) {
  std::cerr << "fusee-master: " << error.what() << '\n';
  return 1;
}
