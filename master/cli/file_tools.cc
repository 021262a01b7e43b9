#include "master/cli/file_tools.h"

#include <filesystem>

#include "master/cli/cluster_dir.h"

namespace fusee {

std::string sibling_program(const std::string& name) {
  return std::filesystem::read_symlink("/proc/self/exe").replace_filename(name);
}

void add_rdma_words(const RdmaChoice& rdma, std::vector<std::string>& command) {
  if (!rdma.device.empty()) command.push_back("--rdma-device=" + rdma.device);
  if (!rdma.address.empty()) command.push_back("--rdma-address=" + rdma.address);
}

void become_file_job(const TargetOptions& options, const RdmaChoice& rdma,
                     const std::vector<std::string>& job) {
  // A gateway would wait for a master that is not there.
  std::ignore = Target(options).ask(AskStatus{});
  std::string master = options.master;
  std::string secret_file = options.secret_file;
  if (master.empty()) {
    const ClusterDir dir(options.dir);
    master = dir.master().value_or(Endpoint()).to_string();
    secret_file = dir.secret_file();
  }
  std::vector<std::string> command{sibling_program("fusee-gateway"), "--master", master,
                                   "--secret-file", secret_file};
  add_rdma_words(rdma, command);
  command.insert(command.end(), job.begin(), job.end());
  std::vector<char*> arguments(command.size() + 1);
  for (size_t i = 0; i < command.size(); ++i) arguments[i] = command[i].data();
  execv(arguments[0], arguments.data());
  throw_system_error("cannot run " + command[0]);
}

}  // namespace fusee
