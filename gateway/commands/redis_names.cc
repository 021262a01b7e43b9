#include "gateway/commands/redis_names.h"

namespace fusee {
namespace {

// Those that Fusee leaves out.
constexpr std::string_view kCommands =
    "bgrewriteaof debug failover lolwut migrate pfselftest psync replconf replicaof restore-asking "
    "slaveof "
    "sync ";
constexpr std::string_view kSubcommands = "module|load module|loadex module|unload ";
constexpr std::string_view kClusterSubcommands =
    "addslots addslotsrange bumpepoch count-failure-reports countkeysinslot delslots delslotsrange "
    "failover flushslots forget getkeysinslot help info keyslot links meet myid nodes replicas "
    "replicate reset saveconfig set-config-epoch setslot shards slaves slots ";

bool is_listed(std::string_view list, std::string_view name) {
  for (; !list.empty(); list.remove_prefix(list.find(' ') + 1)) {
    if (list.substr(0, list.find(' ')) == name) return true;
  }
  return false;
}

}  // namespace

bool is_redis_command(std::string_view name) {
  return is_listed(kCommands, name);
}

bool is_redis_subcommand(std::string_view name) {
  return is_listed(kSubcommands, name) ||
         (name.starts_with("cluster|") &&
          is_listed(kClusterSubcommands, name.substr(name.find('|') + 1)));
}

}  // namespace fusee
