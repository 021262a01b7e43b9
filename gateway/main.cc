#include <CLI/CLI.hpp>
#include <algorithm>
#include <filesystem>
#include <iostream>
#include <map>

#include "fuseecore/runtime/log.h"
#include "gateway/config/config_file.h"
#include "gateway/gateway.h"

namespace {

// Flags win over the file. Losing its address gets a warning, as `fusee up` always passes one.
void override_setting(fusee::Settings& settings, const std::string& name, const CLI::Option& flag,
                      std::vector<std::string>& warnings) {
  if (flag.count() == 0) return;
  const fusee::Setting& setting = *fusee::find_setting(name);
  const std::string filed = setting.get(settings);
  try {
    setting.set(settings, flag.as<std::string>());
  } catch (const std::invalid_argument& error) {
    throw std::invalid_argument("--" + name + ": " + error.what());
  }
  const std::string given = setting.get(settings);
  if (name == "save" || filed == given || filed == setting.get({})) return;
  warnings.push_back(fusee::printable("--" + name + " " + given + " wins over the file's '" + name +
                                      " " + filed + "'"));
}

// `fusee import`, `fusee export` and `fusee up` run these, so --help leaves them out.
void add_jobs(CLI::App& app, fusee::GatewayOptions& options, fusee::FileJob& job) {
  using Kind = fusee::FileJob::Kind;
  using fusee::IfExisting;
  const auto add = [&](const char* name, Kind kind) {
    return app.add_subcommand(name)->group("")->fallthrough()->callback([&, name, kind] {
      job.kind = kind;
      options.job = job;
      options.session.label = name;
    });
  };
  const std::map<std::string, IfExisting> choices{
      {"refuse", IfExisting::refuse}, {"replace", IfExisting::replace}, {"keep", IfExisting::keep}};
  CLI::App* import_job = add("import", Kind::import_file);
  import_job->add_option("--file", job.path)->required();
  import_job->add_option("--existing", job.existing)->transform(CLI::CheckedTransformer(choices));
  add("export", Kind::export_file)->add_option("--file", job.path)->required();
  add("load", Kind::first_load);
  add("save", Kind::last_save)->add_flag("--once", job.once);
  app.add_option("--up-dir", options.up_dir)->group("");
  app.add_option("--up-number", options.up_number)->group("");
  app.require_subcommand(0, 1);
}

void read_settings(fusee::GatewayOptions& options, const CLI::App& app) {
  fusee::PersistenceSettings& persistence = options.settings.persistence;
  if (!options.up_dir.empty()) {
    persistence.directory = options.up_dir;
    persistence.save_points = {{3600, 1}, {300, 100}, {60, 10'000}};
  }
  std::vector<std::string> warnings;
  if (!options.config_file.empty()) {
    warnings = fusee::load_config_file(options.config_file, options.settings);
    std::ranges::move(fusee::persistence_warnings(persistence), std::back_inserter(warnings));
    options.config_file = std::filesystem::absolute(options.config_file);
  }
  persistence.reading_file = false;
  // `fusee up` always passes a port, which must not open one that the file has closed.
  const bool port_stays_closed = options.up_number && options.settings.port == 0;
  for (const std::string name : {"bind", "port", "save"}) {
    if (name == "port" && port_stays_closed) continue;
    override_setting(options.settings, name, *app.get_option("--" + name), warnings);
  }
  // The gateways of `fusee up` share a file and a log.
  if (!options.job && options.up_number.value_or(0) == 0)
    std::ranges::for_each(warnings, fusee::log_warning);
}

}  // namespace

int main(int argc, char** argv) try {
  fusee::GatewayOptions options;
  fusee::FileJob job;
  std::string master;
  std::string secret_file;

  CLI::App app("A Fusee gateway: serves Redis clients from a cluster's memory pool.");
  app.set_version_flag("--version", FUSEE_VERSION);
  app.add_option("--master", master, "The master's HOST:PORT, or several with commas")->required();
  app.add_option("--secret-file", secret_file, "The cluster's secret")->required();
  app.add_option("--bind", "The address to listen on (127.0.0.1)")->type_name("ADDR");
  const auto* port = app.add_option("--port", "The port to listen on (6379)")->type_name("N");
  app.add_option("--config", options.config_file, "Settings in redis.conf's syntax; flags win");
  app.add_option("--save", "Save points, as \"SECONDS CHANGES ...\" (none)")->type_name("POINTS");
  app.add_option("--threads", options.threads, "Threads that serve clients, each with a seat")
      ->check(CLI::Range(1U, 64U))
      ->capture_default_str();
  const auto* bus_bind = app.add_option("--bus-bind", options.bus.bind.host,
                                        "Where other gateways connect (127.0.0.1, or the address "
                                        "that faces a master on another host)");
  app.add_option("--bus-port", options.bus.bind.port,
                 "The port for other gateways, plus one for each further thread; 0 picks them");
  app.add_option("--bus-advertise", options.bus.advertise,
                 "The host that other gateways connect to, if not --bus-bind");
  fusee::add_rdma_flags(app, options.session.rdma);
  add_jobs(app, options, job);
  CLI11_PARSE(app, argc, argv);

  const std::string name = options.job ? options.session.label : "gateway";
  fusee::start_logging(port->count() == 0 ? name : name + ":" + port->as<std::string>());
  read_settings(options, app);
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
