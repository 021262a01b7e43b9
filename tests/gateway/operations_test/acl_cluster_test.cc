#include <arpa/inet.h>
#include <sys/socket.h>

#include <csignal>

#include "gateway/security/redaction.h"
#include "tests/gateway/operations_test/security_support.h"
#include "tests/support/wait_until.h"

namespace fusee::test {
namespace {

class AclAcrossGateways : public testing::Test {
 protected:
  TempDir files_;
  LocalCluster cluster_{configured_by(files_.write("f.conf", "protected-mode yes"), 2)};
  RedisClient admin_{cluster_.port(0)};
  const uint16_t other_ = cluster_.port(1);
};

TEST_F(AclAcrossGateways, AChangeIsInForceEverywhereOnReturn) {
  ASSERT_EQ(admin_.call("ACL SETUSER u on >p ~a +get"), kOk);
  RedisClient user = logged_in(other_, "u p");
  for (int round = 0; round < 20; ++round) {
    ASSERT_EQ(admin_.call("ACL SETUSER u -get"), kOk);
    ASSERT_TRUE(user.call("GET a").starts_with("-NOPERM"));
    ASSERT_EQ(admin_.call("ACL SETUSER u +get"), kOk);
    ASSERT_EQ(user.call("GET a"), kNil);
  }
  const Args entry = elements_of(elements_of(admin_.call("ACL LOG")).at(0));
  EXPECT_EQ(entry.at(1), ":20\r\n");
  EXPECT_EQ(text_of(entry.at(7)), "get");
  ASSERT_EQ(admin_.call("ACL LOG RESET"), kOk);
  EXPECT_EQ(RedisClient(other_).call("ACL LOG"), "*0\r\n");
}

TEST_F(AclAcrossGateways, ALaterGatewayHasThePasswordAndTheUsers) {
  ASSERT_EQ(admin_.call("ACL SETUSER u on >p (+get %RW~* ~a) +select|1"), kOk);
  ASSERT_EQ(admin_.call("CONFIG SET requirepass secret"), kOk);
  EXPECT_EQ(RedisClient(other_).call("GET a"), kNoAuthReply);
  // Neither a flush nor eviction takes the users.
  ASSERT_EQ(admin_.call("FLUSHALL"), kOk);
  ASSERT_EQ(admin_.call("CONFIG SET maxmemory-policy allkeys-random maxmemory 1"), kOk);
  for (int i = 0; i < 20; ++i) admin_.call("SET k v");
  const ExtraGateway later(cluster_);
  EXPECT_EQ(RedisClient(later.port).call("GET a"), kNoAuthReply);
  EXPECT_EQ(logged_in(later.port, "u p").call("GET b"), kNil);
  EXPECT_EQ(logged_in(later.port, "secret").call("ACL LIST"), admin_.call("ACL LIST"));
}

TEST_F(AclAcrossGateways, RulesHoldWhileAnotherGatewayDies) {
  ASSERT_EQ(admin_.call("ACL SETUSER u on >p ~a +get"), kOk);
  RedisClient user = logged_in(other_, "u p");
  ExtraGateway doomed(cluster_);
  doomed.process.signal(SIGKILL);
  doomed.process.wait();
  EXPECT_TRUE(user.call("GET b").starts_with("-NOPERM"));
  EXPECT_EQ(user.call("GET a"), kNil);
}

TEST_F(AclAcrossGateways, ADeletedUsersConnectionsClose) {
  ASSERT_EQ(admin_.call("ACL SETUSER u on >p ~* +@all"), kOk);
  RedisClient idle = logged_in(other_, "u p");
  RedisClient blocked = logged_in(other_, "u p");
  blocked.send("BLPOP list 0\r\n");
  RedisClient self = logged_in(cluster_.port(0), "u p");
  EXPECT_EQ(self.call("ACL DELUSER u"), ":1\r\n");
  for (RedisClient* client : {&idle, &blocked, &self})
    EXPECT_EQ(client->receive_until_closed(), "");
}

TEST_F(AclAcrossGateways, OnlySubscribersWhoLoseAChannelAreClosed) {
  ASSERT_EQ(admin_.call("ACL SETUSER u on >p &a* &b +@all"), kOk);
  RedisClient loser = logged_in(other_, "u p");
  RedisClient keeper = logged_in(other_, "u p");
  loser.call("PSUBSCRIBE a*");
  keeper.call("SUBSCRIBE b");
  ASSERT_EQ(admin_.call("ACL SETUSER u resetchannels &b"), kOk);
  admin_.call("PUBLISH a1 hidden");
  admin_.call("PUBLISH b shown");
  EXPECT_EQ(loser.receive_until_closed(), "");
  EXPECT_TRUE(has_text(keeper.receive(), "shown"));
}

TEST_F(AclAcrossGateways, ExecChecksAgain) {
  ASSERT_EQ(admin_.call("ACL SETUSER u on >p ~* +@all"), kOk);
  RedisClient user = logged_in(other_, "u p");
  user.pipeline(
      {{"MULTI"}, {"SET", "a", "1"}, {"SET", "b", "1"}, {"CONFIG", "SET", "timeout", "9"}});
  ASSERT_EQ(admin_.call("ACL SETUSER u resetkeys ~a -config"), kOk);
  const Args replies = elements_of(user.call("EXEC"));
  EXPECT_EQ(replies.at(0), kOk);
  EXPECT_TRUE(has_text(replies.at(1), "reason: no permission to touch the specified keys"));
  EXPECT_TRUE(has_text(replies.at(2), "reason: no permission to execute the command"));
  EXPECT_EQ(admin_.call("GET b"), kNil);
}

TEST_F(AclAcrossGateways, KeysAreCheckedWhereTheCommandReadsThem) {
  for (const char* line : {"GEOADD s1 1 1 a", "SET other precious", "XADD log 1-1 f v",
                           "XGROUP CREATE log g 0", "XADD s2 1-1 f v", "XGROUP CREATE s2 g 0"}) {
    ASSERT_FALSE(admin_.call(line).starts_with('-')) << line;
  }
  ASSERT_EQ(admin_.call("ACL SETUSER u on >p ~s* +@all"), kOk);
  RedisClient user = logged_in(other_, "u p");
  for (const char* line : {"GEORADIUS s1 1 1 9 km STORE s3 STORE other",
                           "GEORADIUSBYMEMBER s1 a 9 km STOREDIST s3 STOREDIST other",
                           "GEORADIUS s1 1 1 9 km STORE storedist storedist other",
                           "XREADGROUP NOACK GROUP g streams streams log >"}) {
    EXPECT_TRUE(has_text(user.call(line), "-NOPERM")) << line;
  }
  EXPECT_TRUE(has_text(admin_.call("GET other"), "precious"));
  EXPECT_EQ(user.call("GEORADIUS s1 1 1 9 km STORE storedist COUNT 1"), ":1\r\n");
  EXPECT_TRUE(has_text(user.call("XREADGROUP COUNT 1 GROUP g streams STREAMS s2 >"), "1-1"));
}

TEST_F(AclAcrossGateways, StrangersGetSmallLimits) {
  ASSERT_EQ(admin_.call("CONFIG SET requirepass secret"), kOk);
  for (const auto& [start, what] :
       {std::pair("*11\r\n", "multibulk"), std::pair("*1\r\n$16385\r\n", "bulk")}) {
    RedisClient stranger(other_);
    stranger.send(start);
    EXPECT_EQ(stranger.receive_until_closed(),
              std::string("-ERR Protocol error: unauthenticated ") + what + " length\r\n");
  }
  EXPECT_EQ(
      RedisClient(other_).pipeline({{"AUTH", "secret"}, {"SET", "k", std::string(20'000, 'v')}}),
      Args(2, std::string(kOk)));

  RedisClient deaf(other_);
  std::string flood;
  while (flood.size() < 100'000) flood += "PING\r\n";
  int sent = 0;
  while (sent < 1000 && deaf.send(flood)) ++sent;
  EXPECT_LT(sent, 1000);
}

// To a server, any source but 127.0.0.1 is another host.
std::string ping_from_second_loopback_address(uint16_t port) {
  const Descriptor client(socket(AF_INET, SOCK_STREAM, 0));
  const sockaddr_in from{AF_INET, 0, {htonl(INADDR_LOOPBACK + 1)}};
  const sockaddr_in to{AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}};
  EXPECT_EQ(bind(client.get(), reinterpret_cast<const sockaddr*>(&from), sizeof(from)), 0);
  EXPECT_EQ(connect(client.get(), reinterpret_cast<const sockaddr*>(&to), sizeof(to)), 0);
  send(client.get(), "PING\r\n", 6, MSG_NOSIGNAL);
  std::string reply(512, 0);
  reply.resize(std::max<ssize_t>(recv(client.get(), reply.data(), reply.size(), 0), 0));
  return reply;
}

TEST_F(AclAcrossGateways, ProtectedModeLastsUntilThereIsAPassword) {
  EXPECT_TRUE(has_text(ping_from_second_loopback_address(other_), "-DENIED"));
  ASSERT_EQ(admin_.call("CONFIG SET requirepass secret"), kOk);
  EXPECT_EQ(ping_from_second_loopback_address(other_), kNoAuthReply);
  ASSERT_EQ(admin_.call("CONFIG SET requirepass '' protected-mode no"), kOk);
  EXPECT_EQ(ping_from_second_loopback_address(other_), kPong);
}

TEST_F(AclAcrossGateways, NoErrorOrLogQuotesAPassword) {
  std::string seen;
  for (const char* request :
       {"AUTH default2 hunter2", "ACL SETUSER u <hunter2", "ACL SETUSER u #hunter2",
        "ACL SETUSER u (>hunter2)", "ACL SETUSER u (>hunter2", "HELLO 3 AUTH u hunter2",
        "CONFIG SET requirepass hunter2 timeout x"}) {
    const std::string reply = admin_.call(request);
    EXPECT_TRUE(reply.starts_with('-')) << request;
    seen += reply;
  }
  seen += admin_.call("ACL LOG") + cluster_.process().output();
  EXPECT_FALSE(has_text(seen, "hunter2")) << seen;
  EXPECT_EQ(text_of(admin_.call("ACL GENPASS 9")).size(), 3U);
  EXPECT_NE(admin_.call("ACL GENPASS"), admin_.call("ACL GENPASS"));
}

TEST(Redaction, HidesTheSecretsAndNothingElse) {
  for (const char* line :
       {"AUTH S S", "hello 3 setname a AUTH S S", "acl SETUSER S S", "get auth",
        "config set timeout 1 RequirePass S tls-key-file-pass S", "acl dryrun u auth S",
        "migrate h 1 k 0 5 copy auth2 S S keys auth k", "acl getuser u"}) {
    const Args request = args_of(line);
    const std::vector<std::string_view> words(request.begin(), request.end());
    const std::vector<std::string_view> shown = redacted(words);
    for (size_t at = 0; at < words.size(); ++at) {
      EXPECT_EQ(shown[at], words[at] == "S" ? kRedacted : words[at]) << line;
    }
  }
}

TEST(AclFile, IsLoadedAndSavedForAllGateways) {
  TempDir files;
  const std::string users = files.write(
      "users.acl", "\xEF\xBB\xBFuser a on >1 ~* +@all -debug\r\n\r\nuser b on >2 +ping\r\n");
  LocalCluster cluster(
      configured_by(files.write("f.conf", "requirepass secret\naclfile " + users), 2));
  RedisClient admin = logged_in(cluster.port(0), "a 1");
  RedisClient doomed = logged_in(cluster.port(1), "b 2");

  const auto rewrite = [&](const char* text) { std::ofstream(users) << text; };
  rewrite("user a on >1 ~* +@all\nuser c on hunter2\n");
  const std::string refusal = admin.call("ACL LOAD");
  EXPECT_TRUE(has_text(refusal, "users.acl:2: "));
  EXPECT_FALSE(has_text(refusal, "hunter2"));
  EXPECT_EQ(doomed.call("PING"), kPong);

  rewrite("user a on >1 ~* +@all\nuser c on >3 (+get ~k)\n");
  ASSERT_EQ(admin.call("ACL LOAD"), kOk);
  EXPECT_EQ(doomed.receive_until_closed(), "");
  EXPECT_EQ(logged_in(cluster.port(1), "c 3").call("GET k"), kNil);
  EXPECT_EQ(RedisClient(cluster.port(1)).call("PING"), kNoAuthReply);

  RedisClient saver = logged_in(cluster.port(1), "secret");
  ASSERT_EQ(saver.call("ACL SAVE"), kOk);
  std::string listed;
  for (const std::string& line : elements_of(saver.call("ACL LIST")))
    listed += text_of(line) + '\n';
  EXPECT_EQ(text_in_file(users), listed);
}

TEST(UserLines, YieldToCommandsButNeverLeaveTheDoorOpen) {
  TempDir files;
  const std::string config =
      files.write("f.conf", "requirepass secret\nuser a on >1 +ping\nuser b on >2");
  LocalCluster cluster(configured_by(config));
  RedisClient admin = logged_in(cluster.port(), "secret");
  ASSERT_EQ(admin.call("ACL DELUSER b"), ":1\r\n");
  ASSERT_EQ(admin.call("ACL SETUSER default nopass"), kOk);

  const ExtraGateway restarted(cluster, {"--config", config});
  EXPECT_EQ(RedisClient(restarted.port).call("PING"), kNoAuthReply);
  EXPECT_TRUE(RedisClient(restarted.port).call("AUTH b 2").starts_with("-WRONGPASS"));
  EXPECT_EQ(logged_in(restarted.port, "a 1").call("PING"), kPong);

  const Outcome wrong = run(gateway_command(
      cluster, free_ports(), {"--config", files.write("g.conf", "\nuser a +nothing")}));
  EXPECT_EQ(wrong.exit_code, 1);
  EXPECT_TRUE(has_text(wrong.output, "g.conf:2: Error in ACL SETUSER modifier '+nothing'"));
}

// One of the two nodes holds the users.
TEST(LostUsers, LeaveNoGatewayOpen) {
  for (const char* victim : {"memnode-0", "memnode-1"}) {
    LocalCluster cluster({.memnodes = 2, .replicas = 1, .extra_flags = {"--no-restart"}});
    ASSERT_EQ(RedisClient(cluster.port()).call("ACL SETUSER default >secret"), kOk);
    kill(cluster.pid(victim), SIGKILL);
    cluster.process().wait_for_output("the change is complete");
    EXPECT_EQ(RedisClient(cluster.port()).call("GET k"), kNoAuthReply);

    const uint16_t port = free_ports();
    Process later(gateway_command(cluster, port));
    ASSERT_TRUE(wait_until([&] { return !later.running() || has_text(later.output(), "Ready"); }));
    if (later.running()) {
      EXPECT_EQ(RedisClient(port).call("GET k"), kNoAuthReply);
    } else {
      EXPECT_TRUE(has_text(later.output(), "lost"));
    }
    // With its data gone, it cannot stop cleanly.
    cluster.process().stop();
  }
}

TEST(ConfigRewrite, DoesNotBringADeletedUserBackWithTheNextGateway) {
  TempDir files;
  LocalCluster cluster(configured_by(files.write("f.conf", "hz 10\n"), 2));
  RedisClient admin(cluster.port(0));
  for (const char* line : {"ACL SETUSER bob on >pw +@all", "CONFIG REWRITE"})
    ASSERT_EQ(admin.call(line), kOk);
  ASSERT_EQ(admin.call("ACL DELUSER bob"), ":1\r\n");
  ASSERT_EQ(kill(cluster.pid("gateway-1"), SIGKILL), 0);
  cluster.process().wait_for_output("started gateway-1 again");
  std::string reply;
  ASSERT_TRUE(wait_until([&] {
    try {
      reply = RedisClient(cluster.port(1)).call("AUTH bob pw");
    } catch (const std::runtime_error&) {
      return false;
    }
    return true;
  }));
  EXPECT_TRUE(reply.starts_with("-WRONGPASS")) << reply;
}

TEST(DeletedUsers, LeaveRoomForEverAndThoseInAFileStayDeleted) {
  TempDir files;
  const std::string config = files.write("f.conf", "");
  const LocalCluster cluster(configured_by(config));
  const ExtraGateway without_file(cluster);
  RedisClient admin(cluster.port());
  for (const char* line : {"ACL SETUSER bob on >pw +@all", "CONFIG REWRITE"})
    ASSERT_EQ(admin.call(line), kOk);
  ASSERT_EQ(admin.call("ACL DELUSER bob"), ":1\r\n");
  for (int round = 0; round < 80; ++round) {
    const std::string name = std::to_string(round) + std::string(60'000, 'n');
    ASSERT_EQ(admin.call_with({"ACL", "SETUSER", name}), kOk) << round;
    ASSERT_EQ(admin.call_with({"ACL", "DELUSER", name}), ":1\r\n");
  }
  ASSERT_EQ(RedisClient(without_file.port).call("ACL SETUSER eve"), kOk);
  const ExtraGateway restarted(cluster, {"--config", config});
  EXPECT_TRUE(has_text(RedisClient(restarted.port).call("AUTH bob pw"), "-WRONGPASS"));
}

TEST(ConfigRewrite, KeepsTheFileAndServesTheNextStart) {
  TempDir files;
  const std::string config = files.write(
      "f.conf", "# mine\r\nTIMEOUT 5\r\ninclude " + files.write("more.conf", "timeout 6") +
                    "\r\nhz 10\r\nhash-max-ziplist-entries 5\r\nmaxmemory 1gb");
  const std::string query = "CONFIG GET timeout hash-max-*-entries requirepass client-output-*";
  Args before;
  {
    const LocalCluster cluster(configured_by(config));
    RedisClient admin(cluster.port());
    ASSERT_EQ(
        admin.call("CONFIG SET timeout 700 hash-max-listpack-entries 7 requirepass \"a \\\"b\\n\" "
                   "client-output-buffer-limit 'pubsub 1mb 1kb 3'"),
        kOk);
    ASSERT_EQ(admin.call("ACL SETUSER u on >p \"~it's\" (+get ~a)"), kOk);
    ASSERT_EQ(admin.call("CONFIG REWRITE"), kOk);
    const std::string once = text_in_file(config);
    ASSERT_EQ(admin.call("CONFIG REWRITE"), kOk);
    EXPECT_EQ(text_in_file(config), once);
    EXPECT_TRUE(once.starts_with("# mine\r\ninclude "));
    EXPECT_TRUE(has_text(once, "\r\nhz 10\r\nhash-max-ziplist-entries 7\r\nmaxmemory 1gb\r\n"));
    before = {admin.call(query), admin.call("ACL LIST")};
  }
  const LocalCluster cluster(configured_by(config));
  RedisClient admin = logged_in(cluster.port(), R"("a \"b\n")");
  EXPECT_EQ(before, (Args{admin.call(query), admin.call("ACL LIST")}));
}

}  // namespace
}  // namespace fusee::test
