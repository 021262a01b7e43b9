#include <CLI/CLI.hpp>
#include <filesystem>
#include <iostream>

#include "fuseecore/runtime/log.h"
#include "gateway/config/config_file.h"
#include "gateway/gateway.h"

namespace {

// Flags win over the file.
void override_setting(fusee::Settings& settings, const std::string& name, const CLI::Option& flag) {
  if (flag.count() == 0) return;
  try {
    fusee::find_setting(name)->set(settings, flag.as<std::string>());
  } catch (const std::invalid_argument& error) {
    throw std::invalid_argument("--" + name + ": " + error.what());
  }
}

}  // namespace

int main(int argc, char** argv) try {
  fusee::GatewayOptions options;
  std::string master;
  std::string secret_file;

  CLI::App app("A Fusee gateway: serves Redis clients from a cluster's memory pool.");
  app.set_version_flag("--version", FUSEE_VERSION);
  app.add_option("--master", master, "The master's HOST:PORT, or several with commas")->required();
  app.add_option("--secret-file", secret_file, "The cluster's secret")->required();
  const auto* bind =
      app.add_option("--bind", "The address to listen on (127.0.0.1)")->type_name("ADDR");
  const auto* port = app.add_option("--port", "The port to listen on (6379)")->type_name("N");
  app.add_option("--config", options.config_file, "Settings in redis.conf's syntax; flags win");
  const auto* bus_bind = app.add_option("--bus-bind", options.bus.bind.host,
                                        "Where other gateways connect (127.0.0.1, or the address "
                                        "that faces a master on another host)");
  app.add_option("--bus-port", options.bus.bind.port, "The port for other gateways; 0 picks one");
  app.add_option("--bus-advertise", options.bus.advertise,
                 "The host that other gateways connect to, if not --bus-bind");
  fusee::add_rdma_flags(app, options.session.rdma);
  CLI11_PARSE(app, argc, argv);

  fusee::start_logging(port->count() == 0 ? "gateway" : "gateway:" + port->as<std::string>());
  if (!options.config_file.empty()) {
    for (const auto& warning : fusee::load_config_file(options.config_file, options.settings)) {
      fusee::log_warning(warning);
    }
    options.config_file = std::filesystem::absolute(options.config_file);
  }
  override_setting(options.settings, "bind", *bind);
  override_setting(options.settings, "port", *port);
  options.session.master = fusee::MasterAddresses::parse(master);
  if (bus_bind->count() == 0) {
    options.bus.bind.host =
        fusee::address_facing(fusee::Endpoint::parse(master.substr(0, master.find(','))));
  }
  options.session.secret = fusee::read_secret_file(secret_file);
  fusee::run_gateway(std::move(options));
  return 0;
} catch (const std::exception& error) {
  std::cerr << "fusee-gateway: " << error.what() << '\n';
  return 1;
}
