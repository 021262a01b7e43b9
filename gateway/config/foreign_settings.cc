// Redis's settings that Fusee has no choice about. Each reports how Fusee behaves.
#include "fuseecore/txn/transaction.h"
#include "gateway/config/setting_builders.h"

namespace fusee::setting {
namespace {

// Another value in a file does no harm.
Setting ignored(std::string_view name, const std::string& value, std::string_view why) {
  Setting setting = fixed(name, value, why);
  setting.why_ignored = why;
  return setting;
}

}  // namespace

std::vector<Setting> foreign_settings() {
  constexpr std::string_view kForeground = "a gateway runs in the foreground";
  constexpr std::string_view kStderr = "a gateway logs to standard error";
  constexpr std::string_view kThreadsByFlag = "a gateway takes its threads from --threads";
  constexpr std::string_view kNoReplicas = "the pool has its own replicas, set by --replicas";
  constexpr std::string_view kClearFabric = "the fabric and the bus need a trusted network";
  return {
      only_at_start(fixed("databases", std::to_string(kDatabases), "every pool has that many")),
      only_at_start(fixed("cluster-enabled", "no", "all gateways together are one server")),
      only_at_start(fixed("replicaof", "", kNoReplicas)),
      only_at_start(fixed("slaveof", "", kNoReplicas)),
      fixed("min-replicas-to-write", "0", kNoReplicas),
      fixed("min-slaves-to-write", "0", kNoReplicas),
      fixed("tls-replication", "no", kClearFabric),
      fixed("tls-cluster", "no", kClearFabric),

      only_at_start(ignored("daemonize", "no", kForeground)),
      only_at_start(ignored("pidfile", "", kForeground)),
      only_at_start(ignored("supervised", "no", kForeground)),
      only_at_start(ignored("logfile", "", kStderr)),
      only_at_start(ignored("syslog-enabled", "no", kStderr)),
      only_at_start(ignored("io-threads", "1", kThreadsByFlag)),
      only_at_start(ignored("io-threads-do-reads", "no", kThreadsByFlag)),
      only_at_start(ignored("always-show-logo", "no", "there is no logo")),
      only_at_start(ignored("set-proc-title", "no", "a gateway keeps its command line")),
      only_at_start(ignored("enable-module-command", "no", "Fusee has no modules")),
      ignored("oom-score-adj", "no", "a gateway keeps the score that it starts with"),
      ignored("maxmemory-clients", "0", "only the limits for each client apply"),
  };
}

}  // namespace fusee::setting
