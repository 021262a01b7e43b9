// `fusee import` and `fusee export`.
#include <atomic>
#include <random>
#include <thread>

#include "tests/gateway/oracle.h"
#include "tests/gateway/rdb_test/samples.h"
#include "tests/gateway/rdb_test/saving_support.h"

namespace fusee::test {
namespace {

constexpr const char* kSampleLibrary =
    "#!lua name=sample\nredis.register_function('seven', function() return 7 end)";

class ImportAndExport : public FabricTest<2> {
 protected:
  static Outcome tool(const std::string& name, const std::string& file, const Args& flags = {}) {
    Args command{program("fusee"), name, file, "--dir", cluster().dir()};
    command.insert(command.end(), flags.begin(), flags.end());
    return run(command);
  }
  // Without a checksum.
  std::string file_of(std::string_view records) {
    return dir.write("in.rdb", bytes_spelled(fmt::format("'REDIS0010' {} ff {:016}", records, 0)));
  }

  TempDir dir;
};

TEST_P(ImportAndExport, CarryEveryTypeFromRedisAndBack) {
  const Oracle source;
  RedisClient redis(source.port());
  fill_with_rdb_samples(redis, true);
  redis.call_with({"FUNCTION", "LOAD", kSampleLibrary});
  redis.call("SELECT 15");
  fill_with_noise(redis, 1000, 20);
  const Outcome imported = tool("import", dir.write("in.rdb", saved_rdb_file(redis)));
  ASSERT_EQ(imported.exit_code, 0) << imported.output;
  const Outcome exported = tool("export", dir.file("dump.rdb"));
  ASSERT_EQ(exported.exit_code, 0) << exported.output;

  const Oracle target({"--dir", dir.path()});
  RedisClient back(target.port());
  RedisClient ours = connect(1);
  for (const char* select : {"SELECT 0", "SELECT 15"}) {
    for (RedisClient* client : {&redis, &ours, &back}) client->call(select);
    EXPECT_TRUE(hold_the_same(ours, redis));
    EXPECT_TRUE(hold_the_same(back, redis));
  }
  EXPECT_EQ(ours.call("FCALL seven 0"), ":7\r\n");
  EXPECT_EQ(back.call("FCALL seven 0"), ":7\r\n");
  ours.call("FLUSHALL");
  EXPECT_TRUE(says(tool("import", dir.file("in.rdb")).output, "has the function library 'sample'"));
  ours.call("FUNCTION FLUSH");
}

TEST_P(ImportAndExport, AFlawedFileIsNamedAndStoresNothing) {
  const auto expect_refusal = [](const std::string& file, std::string_view words) {
    const Outcome outcome = tool("import", file);
    EXPECT_EQ(outcome.exit_code, 1);
    EXPECT_TRUE(says(outcome.output, words));
    EXPECT_TRUE(says(outcome.output, "Nothing was stored"));
    EXPECT_EQ(connect().call("DBSIZE"), ":0\r\n");
  };
  const std::string start = bytes_spelled("'REDIS0010' 00 01'a' 01'v'");
  expect_refusal(dir.write("cut", start), "cut short");
  expect_refusal(dir.write("damaged", start + "\xff" + "12345678"), "checksum is wrong");
  expect_refusal(dir.write("newer", "REDIS0012"), "version 12 is newer");
  expect_refusal(file_of("00 01'a' 01'v' 07 01'm' 00"), "module");
  expect_refusal(file_of("00 01'a' 01'v' f5 04'code'"), "library metadata");
  expect_refusal(dir.file("absent"), "No such file");
  expect_refusal(dir.path(), "not a regular file");
  EXPECT_TRUE(says(tool("export", dir.path()).output, "not a regular file"));
}

TEST_P(ImportAndExport, KeysThatExistAreRefusedKeptOrReplaced) {
  RedisClient client = connect();
  client.call("SET b old");
  const std::string file = file_of("00 01'a' 03'new' 00 01'b' 03'new'");
  const Outcome refused = tool("import", file);
  EXPECT_EQ(refused.exit_code, 1);
  EXPECT_TRUE(says(refused.output, "already has the key 'b' in database 0"));
  EXPECT_EQ(client.call("GET a"), kNil);
  EXPECT_TRUE(says(tool("import", file, {"--existing=keep"}).output, "existing keys kept: 1"));
  EXPECT_EQ(client.call("MGET a b"), encode({"new", "old"}));
  EXPECT_EQ(tool("import", file, {"--existing=replace"}).exit_code, 0);
  EXPECT_EQ(client.call("MGET a b"), encode({"new", "new"}));
}

TEST_P(ImportAndExport, ClientsThatBlockTrackOrWatchHearOfAnImport) {
  RedisClient blocked = connect(0);
  RedisClient tracking = connect(1);
  RedisClient watching = connect(1);
  blocked.send(encode({"BLPOP", "l", "0"}));
  ASSERT_TRUE(wait_until([] { return connect(0).info("blocked_clients") == "1"; }));
  for (const char* line : {"HELLO 3", "CLIENT TRACKING on", "GET a"}) tracking.call(line);
  for (const char* line : {"WATCH a", "MULTI", "PING"}) watching.call(line);
  ASSERT_EQ(tool("import", file_of("00 01'a' 01'v' 01 01'l' 01 01'e'")).exit_code, 0);
  EXPECT_EQ(blocked.receive(), encode({"l", "e"}));
  EXPECT_EQ(tracking.receive(), ">2\r\n$10\r\ninvalidate\r\n" + encode({"a"}));
  EXPECT_EQ(watching.call("EXEC"), "*-1\r\n");
}

TEST_P(ImportAndExport, ASnapshotDuringTransfersHasTheRightTotal) {
  constexpr int kAccounts = 2000;
  Args open_all{"MSET"};
  Args read_all{"MGET"};
  for (int i = 0; i < kAccounts; ++i) {
    open_all.insert(open_all.end(), {std::to_string(i), "100"});
    read_all.push_back(std::to_string(i));
  }
  RedisClient client = connect();
  ASSERT_EQ(client.call_with(open_all), kOk);
  std::atomic<int> transfers = 0;
  const auto transfer = [&](const std::stop_token& stop, uint16_t port) {
    RedisClient teller(port);
    std::mt19937 random(port % 2);
    const auto account = [&] { return std::to_string(random() % kAccounts); };
    for (; !stop.stop_requested(); ++transfers) {
      teller.pipeline(
          {{"MULTI"}, {"DECRBY", account(), "7"}, {"INCRBY", account(), "7"}, {"EXEC"}});
    }
  };
  const std::jthread first(transfer, cluster().port(0));
  const std::jthread second(transfer, cluster().port(1));
  for (int round = 0; round < 4; ++round) {
    const int earlier = transfers;
    ASSERT_TRUE(wait_until([&] { return transfers > earlier + 50; }));
    const bool exports = round % 2 == 0;
    ASSERT_TRUE(exports ? tool("export", dir.file("dump.rdb")).exit_code == 0
                        : client.call("SAVE") == kOk);
    const Oracle reader({"--dir", exports ? dir.path() : cluster().dir()});
    int64_t total = 0;
    int moved = 0;
    for (const std::string& reply : elements_of(RedisClient(reader.port()).call_with(read_all))) {
      total += std::stoll(text_of(reply));
      moved += text_of(reply) != "100" ? 1 : 0;
    }
    EXPECT_EQ(total, 100 * kAccounts);
    EXPECT_GT(moved, 0);
  }
}

INSTANTIATE_TEST_SUITE_P(Fabrics, ImportAndExport, testing::ValuesIn(fabrics()), fabric_label);

}  // namespace
}  // namespace fusee::test
