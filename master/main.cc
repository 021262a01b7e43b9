#include <CLI/CLI.hpp>
#include <algorithm>
#include <iostream>

#include "fuseecore/cluster/secret.h"
#include "fuseecore/runtime/log.h"
#include "master/etcd/candidate.h"
#include "master/server.h"

namespace {

CLI::Option* add_etcd_flags(CLI::App& app, fusee::etcd::Options& etcd) {
  CLI::Option* endpoints =
      app.add_option("--etcd", etcd.endpoints,
                     "etcd's endpoints, with commas: the masters that share them elect a leader")
          ->delimiter(',');
  app.add_option("--etcd-prefix", etcd.prefix, "What this cluster's keys in etcd begin with")
      ->capture_default_str()
      ->needs(endpoints);
  app.add_option("--etcd-cacert", etcd.ca_file, "The authority that signed etcd's certificates")
      ->needs(endpoints);
  CLI::Option* certificate =
      app.add_option("--etcd-cert", etcd.certificate_file, "A client certificate for etcd");
  CLI::Option* key = app.add_option("--etcd-key", etcd.key_file, "Its private key");
  certificate->needs(endpoints)->needs(key);
  key->needs(certificate);
  return endpoints;
}

}  // namespace

int main(int argc, char** argv) try {
  fusee::MasterOptions options;
  fusee::ClusterSettings& settings = options.settings;
  fusee::etcd::Options etcd;
  std::string secret_file;
  std::string fabric = "tcp";

  CLI::App app("The Fusee master: keeps a cluster's membership. It is on no request's path.");
  app.set_version_flag("--version", FUSEE_VERSION);
  app.add_option("--secret-file", secret_file, "The cluster's secret")->required();
  app.add_option("--state-file", options.state_file,
                 "Where the cluster is recorded; if it exists, that cluster is taken back")
      ->excludes(add_etcd_flags(app, etcd));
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

  if (options.state_file.empty() && etcd.endpoints.empty()) {
    throw std::invalid_argument("--state-file or --etcd is required");
  }
  fusee::start_logging("master");
  if (replicas->empty()) settings.replicas = std::min(settings.replicas, settings.memnodes);
  settings.fabric = fusee::parse_fabric(fabric);
  options.secret = fusee::read_secret_file(secret_file);
  etcd.endpoints.empty() ? fusee::run_master(options) : fusee::etcd::run_candidate(options, etcd);
  return 0;
} catch (const std::exception& error) {
  std::cerr << "fusee-master: " << error.what() << '\n';
  return 1;
}
