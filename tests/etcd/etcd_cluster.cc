#include "tests/etcd/etcd_cluster.h"

#include "tests/support/ports.h"
#include "tests/support/wait_until.h"

namespace fusee::test {

EtcdCluster::EtcdCluster(int members) {
  const int first_port = free_ports(2 * members);
  const auto url = [&](int offset) {
    return "http://127.0.0.1:" + std::to_string(first_port + offset);
  };
  const auto name = [](int member) { return "etcd-" + std::to_string(member); };
  std::string peers;
  for (int i = 0; i < members; ++i) peers += (i == 0 ? "" : ",") + name(i) + "=" + url(members + i);
  for (int i = 0; i < members; ++i) {
    options_.endpoints.push_back(url(i));
    members_.emplace_back(std::vector<std::string>{
        "etcd", "--name", name(i), "--data-dir", dir_.file(name(i)), "--listen-client-urls", url(i),
        "--advertise-client-urls", url(i), "--listen-peer-urls", url(members + i),
        "--initial-advertise-peer-urls", url(members + i), "--initial-cluster", peers,
        "--heartbeat-interval=50", "--election-timeout=500"});
  }
  for (Process& member : members_) member.wait_for_output("ready to serve client requests");
  (void)get(options_.leader_key());
}

std::string EtcdCluster::endpoints() const {
  std::string all;
  for (const std::string& endpoint : options_.endpoints) all += (all.empty() ? "" : ",") + endpoint;
  return all;
}

std::optional<etcd::Entry> EtcdCluster::get(const std::string& key) const {
  etcd::Client client(options_, std::chrono::seconds(1));
  std::optional<etcd::Entry> entry;
  std::string failure;
  const bool answered = wait_until([&] {
    try {
      entry = client.get(key);
      return true;
    } catch (const Unavailable& error) {
      failure = error.what();
      return false;
    }
  });
  if (!answered) throw Unavailable(failure);
  return entry;
}

}  // namespace fusee::test
