#include <sched.h>

#include <filesystem>
#include <future>

#include "gateway/config/process_settings.h"
#include "gateway/net/listeners.h"
#include "tests/gateway/operations_test/security_support.h"
#include "tests/support/wait_until.h"

namespace fusee::test {
namespace {

class Entrances : public testing::Test {
 protected:
  // NAME.crt signs itself. NAME.key has a passphrase if one is given.
  void make_certificate(const std::string& name, const std::string& passphrase = "") {
    const Outcome made = run({"openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt",
                              "ec_paramgen_curve:prime256v1", "-subj", "/CN=" + name, "-out",
                              files_.file(name + ".crt"), "-keyout", files_.file(name + ".key"),
                              passphrase.empty() ? "-nodes" : "-passout=pass:" + passphrase});
    ASSERT_EQ(made.exit_code, 0) << made.output;
  }

  void SetUp() override {
    make_certificate("server", "hunter2");
    make_certificate("client");
  }

  std::string config(const std::string& more) {
    return files_.write("f" + std::to_string(++configs_) + ".conf",
                        "tls-port " + std::to_string(tls_port_) + "\ntls-cert-file " +
                            files_.file("server.crt") + "\ntls-key-file " +
                            files_.file("server.key") +
                            "\ntls-key-file-pass hunter2\ntls-ca-cert-file " +
                            files_.file("client.crt") + "\n" + more);
  }

  // An empty `identity` shows no certificate.
  std::string over_tls(const Args& request, const std::string& identity = "client",
                       const std::string& trusted = "server", int gateway = 0) {
    Args command{"redis-cli",
                 "-h",
                 "127.0.0.1",
                 "-p",
                 std::to_string(tls_port_ + gateway),
                 "--tls",
                 "--cacert",
                 files_.file(trusted + ".crt")};
    if (!identity.empty()) {
      command.insert(command.end(), {"--cert", files_.file(identity + ".crt"), "--key",
                                     files_.file(identity + ".key")});
    }
    command.insert(command.end(), request.begin(), request.end());
    return run(command).output;
  }

  TempDir files_;
  const uint16_t tls_port_ = free_ports(2);
  int configs_ = 0;
};

TEST_F(Entrances, EachGatewayHasItsOwnAndPortZeroIsHonoured) {
  const std::string path = files_.file("s.sock");
  LocalCluster cluster(configured_by(config("port 0\nunixsocketperm 660\nunixsocket " + path), 2));
  EXPECT_THROW(RedisClient(cluster.port()).call("PING"), std::runtime_error);
  EXPECT_EQ(over_tls({"SET", "k", "v"}), "OK\n");
  EXPECT_EQ(over_tls({"GET", "k"}, "client", "server", 1), "v\n");
  for (const std::string& socket : {path, path + ".1"}) {
    EXPECT_EQ(run({"redis-cli", "-s", socket, "GET", "k"}).output, "v\n");
    EXPECT_TRUE(has_text(run({"redis-cli", "-s", socket, "CLIENT", "INFO"}).output,
                         " addr=" + socket + ":0 "));
    EXPECT_EQ(static_cast<int>(std::filesystem::status(socket).permissions()), 0660);
  }
  EXPECT_EQ(cluster.process().stop(), 0);
  EXPECT_FALSE(std::filesystem::exists(path));
}

TEST_F(Entrances, LeadToEveryThread) {
  const std::string path = files_.file("s.sock");
  ClusterOptions options = configured_by(config("unixsocket " + path));
  options.extra_flags.emplace_back("--threads=2");
  const LocalCluster cluster(options);
  for (const std::string count : {"1\n", "2\n", "3\n"}) EXPECT_EQ(over_tls({"INCR", "n"}), count);
  for (const std::string count : {"4\n", "5\n", "6\n"}) {
    EXPECT_EQ(run({"redis-cli", "-s", path, "INCR", "n"}).output, count);
  }
}

TEST_F(Entrances, LargeValuesAndPipelinesCrossTls) {
  const LocalCluster cluster(configured_by(config("")));
  RedisClient plain(cluster.port());
  ASSERT_EQ(plain.call("SETRANGE big 9999999 x"), ":10000000\r\n");
  EXPECT_EQ(over_tls({"GET", "big"}).size(), 10'000'001U);
  const Outcome load = run({"redis-benchmark",
                            "-h",
                            "127.0.0.1",
                            "-p",
                            std::to_string(tls_port_),
                            "--tls",
                            "--cacert",
                            files_.file("server.crt"),
                            "--cert",
                            files_.file("client.crt"),
                            "--key",
                            files_.file("client.key"),
                            "-c",
                            "2",
                            "-n",
                            "200",
                            "-P",
                            "20",
                            "-q",
                            "APPEND",
                            "log",
                            std::string(50'000, 'v')});
  EXPECT_EQ(load.exit_code, 0) << load.output;
  EXPECT_GE(integer_of(plain.call("STRLEN log")), 200 * 50'000);
}

TEST_F(Entrances, ClientCertificatesAreCheckedAndTheServersCanBeReplaced) {
  make_certificate("other");
  const LocalCluster cluster(configured_by(config(""), 2));
  RedisClient admin(cluster.port(1));
  EXPECT_NE(over_tls({"PING"}, ""), "PONG\n");
  EXPECT_NE(over_tls({"PING"}, "other"), "PONG\n");
  ASSERT_EQ(admin.call("CONFIG SET tls-auth-clients optional"), kOk);
  EXPECT_EQ(over_tls({"PING"}, ""), "PONG\n");
  EXPECT_NE(over_tls({"PING"}, "other"), "PONG\n");

  const std::string certificate = "CONFIG SET tls-cert-file " + files_.file("other.crt");
  EXPECT_TRUE(has_text(admin.call(certificate), "tls-key-file"));
  EXPECT_EQ(over_tls({"PING"}), "PONG\n");
  ASSERT_EQ(admin.call(certificate + " tls-key-file " + files_.file("other.key")), kOk);
  EXPECT_EQ(over_tls({"PING"}, "client", "other"), "PONG\n");
}

TEST_F(Entrances, ProtocolsAndCiphersAreHonoured) {
  const LocalCluster cluster(
      configured_by(config("tls-protocols TLSv1.2\ntls-ciphers ECDHE-ECDSA-AES128-GCM-SHA256")));
  EXPECT_EQ(over_tls({"--tls-ciphers", "ECDHE-ECDSA-AES128-GCM-SHA256", "PING"}), "PONG\n");
  EXPECT_NE(over_tls({"--tls-ciphers", "ECDHE-ECDSA-AES256-GCM-SHA384", "PING"}), "PONG\n");
}

TEST_F(Entrances, AStalledHandshakeEndsAndHarmsNobody) {
  const LocalCluster cluster(configured_by(config("tls-handshake-timeout 1")));
  RedisClient silent(tls_port_);
  RedisClient halfway(tls_port_);
  halfway.send("\x16\x03\x01");
  EXPECT_EQ(over_tls({"PING"}), "PONG\n");
  EXPECT_EQ(silent.receive_until_closed(), "");
  EXPECT_EQ(halfway.receive_until_closed(), "");
}

TEST_F(Entrances, MistakesStopTheStartAndNameTheSetting) {
  const LocalCluster cluster({.gateways = 0, .memnodes = 1, .replicas = 1});
  const std::string precious = files_.write("precious", "data");
  for (const std::string& line :
       Args{"tls-key-file-pass hunter3", "tls-cert-file " + files_.file("none"),
            "tls-ca-cert-file ''", "tls-ciphers nonsense", "tls-protocols SSLv3",
            "unixsocket " + precious}) {
    const Outcome outcome = run(gateway_command(cluster, free_ports(), {"--config", config(line)}));
    EXPECT_EQ(outcome.exit_code, 1) << line;
    EXPECT_TRUE(has_text(outcome.output, line.substr(0, line.find(' '))));
    EXPECT_FALSE(has_text(outcome.output, "hunter"));
  }
  EXPECT_EQ(text_in_file(precious), "data");
}

// The addresses that `bind` opens, or its error. Nothing if this user cannot make a network
// namespace, which keeps the wildcards off the host's network.
std::optional<std::string> bound_in_own_network(const Args& addresses) {
  const auto attempt = [&]() -> std::optional<std::string> {
    if (unshare(CLONE_NEWNET) != 0) return std::nullopt;
    std::string result;
    EventLoop loop;
    loop.run([&] {
      try {
        for (const std::string& name :
             open_listeners(loop, {.bind = addresses, .port = 17000}).names)
          result += name + ' ';
      } catch (const std::system_error& error) {
        result = error.what();
      }
    });
    return result;
  };
  return std::async(std::launch::async, attempt).get();
}

TEST(Bind, TakesBothWildcardsAndSkipsOptionalAddresses) {
  if (bound_in_own_network({"::"}) != "[::]:17000 ") GTEST_SKIP() << "it needs root and IPv6";
  EXPECT_EQ(bound_in_own_network({"0.0.0.0", "::"}), "0.0.0.0:17000 [::]:17000 ");
  EXPECT_EQ(bound_in_own_network({"*", "-::*"}), "0.0.0.0:17000 [::]:17000 ");
  // Its loopback device is down.
  EXPECT_EQ(bound_in_own_network({"-::1", "*"}), "0.0.0.0:17000 ");
  EXPECT_EQ(bound_in_own_network({"*", "-*"}), "0.0.0.0:17000 ");
  EXPECT_TRUE(has_text(bound_in_own_network({"*", "*"}).value_or(""), "in use"));
}

TEST(Bind, AFlagThatOverridesTheFileIsReportedOnceLikeOtherWarnings) {
  TempDir files;
  LocalCluster cluster(configured_by(files.write("f.conf", "port 1\nbind 127.0.0.1\nhz 10"), 2));
  const std::string log = cluster.process().output();
  for (const char* warning : {"wins over the file's 'port 1'", "ignoring 'hz'"}) {
    EXPECT_TRUE(has_text(log, warning));
    EXPECT_EQ(log.find(warning), log.rfind(warning)) << log;
  }
  EXPECT_FALSE(has_text(log, "--bind"));
}

TEST(IdleConnections, HoldLittleMemoryEvenAfterDeepCommands) {
  if (programs_are_sanitized()) GTEST_SKIP() << "a sanitizer's own memory hides the figure";
  constexpr uint64_t kClients = 10'000;
  if (make_room_for_clients() <= kClients) GTEST_SKIP() << "`ulimit -n` is too low";
  TempDir files;
  const LocalCluster cluster(configured_by(files.write("f.conf", "maxclients 10001")));
  RedisClient admin(cluster.port());
  // It keeps a HyperLogLog's registers on the stack.
  const Args deep{"PFMERGE", "target", "source"};
  ASSERT_EQ(admin.call_with(deep), kOk);
  const auto resident = [&] { return std::stoll(admin.info("used_memory_rss")); };
  const int64_t before = resident();
  std::vector<RedisClient> idle;
  while (idle.size() < kClients) idle.emplace_back(cluster.port()).send(encode(deep));
  for (RedisClient& client : idle) ASSERT_EQ(client.receive(), kOk);
  const auto bytes_each = [&] { return (resident() - before) / static_cast<int64_t>(kClients); };
  EXPECT_TRUE(wait_until([&] { return bytes_each() < 32'000; })) << bytes_each();
}

}  // namespace
}  // namespace fusee::test
