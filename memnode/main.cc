#include <CLI/CLI.hpp>
#include <iostream>

#include "fuseecore/cluster/secret.h"
#include "fuseecore/cluster/size_text.h"
#include "fuseecore/runtime/log.h"
#include "memnode/memory_node.h"

int main(int argc, char** argv) try {
  fusee::MemoryNodeOptions options;
  std::string master;
  std::string secret_file;
  std::string memory = "1gb";
  std::string fabric = "tcp";
  int drained_exit_code = 0;

  CLI::App app("A Fusee memory node: exports memory to the gateways of one cluster.");
  app.set_version_flag("--version", FUSEE_VERSION);
  app.add_option("--master", master, "The master's HOST:PORT, or several with commas")->required();
  app.add_option("--secret-file", secret_file, "The cluster's secret")->required();
  app.option_defaults()->always_capture_default();
  app.add_option("--memory", memory, "How much to export; touched only when used, except on rdma");
  app.add_option("--fabric", fabric, "shm, tcp or rdma, as on the master");
  app.add_option("--bind", options.network.bind.host, "The address to listen on (tcp, rdma)");
  app.add_option("--port", options.network.bind.port,
                 "The port to listen on; 0 picks one (tcp, rdma)");
  app.add_option("--advertise", options.network.advertise,
                 "The host that gateways connect to, if not --bind (tcp, rdma)");
  app.add_option("--label", options.label, "This node's name in logs and `fusee status`");
  fusee::add_rdma_flags(app, options.network.rdma);
  app.add_flag("--standby", options.standby,
               "Take regions only in place of a node that fails or is drained");
  app.add_option("--drained-exit-code", drained_exit_code, "The exit code after `fusee drain`")
      ->check(CLI::Range(0, 125));
  CLI11_PARSE(app, argc, argv);

  fusee::start_logging(options.label.empty() ? "memnode" : options.label);
  options.master = fusee::MasterAddresses::parse(master);
  options.memory_bytes = fusee::parse_node_memory(memory);
  options.network.fabric = fusee::parse_fabric(fabric);
  options.secret = fusee::read_secret_file(secret_file);
  return fusee::run_memory_node(options) == fusee::NodeEnd::drained ? drained_exit_code : 0;
} catch (const std::exception& error) {
  std::cerr << "fusee-memnode: " << error.what() << '\n';
  return 1;
}
