// Saves, save points, and what `fusee up` does when it starts and stops.
#include <algorithm>
#include <csignal>
#include <filesystem>
#include <fstream>
#include <iterator>
#include <thread>

#include "fuseecore/cluster/session.h"
#include "gateway/config/config_file.h"
#include "gateway/persistence/file_job.h"
#include "gateway/persistence/progress.h"
#include "gateway/rdb/check.h"
#include "tests/gateway/extra_gateway.h"
#include "tests/gateway/rdb_test/samples.h"
#include "tests/gateway/rdb_test/saving_support.h"

namespace fusee::test {
namespace {

namespace fs = std::filesystem;

// Its clusters keep their file in a directory that outlasts them.
class Saving : public testing::Test {
 protected:
  Saving() { fs::create_directory(data); }

  ClusterOptions options(int gateways = 1, std::optional<std::string> save = {}) {
    return {.gateways = gateways, .extra_flags = {"--config", config}, .save = std::move(save)};
  }
  Outcome failed_start(const std::string& memory) {
    return run({program("fusee"), "up", "--dir", dir.file("up"), "--config", config, "--memory",
                memory, "--port", std::to_string(free_ports())});
  }
  uint64_t saved_keys() { return check_rdb_file(rdb_source_of(contents_of_file(file))).keys; }
  ptrdiff_t files() { return std::distance(fs::directory_iterator(data), {}); }
  static bool comes_to(RedisClient& client, const std::string& field, const std::string& value) {
    return wait_until([&] { return client.info(field) == value; });
  }

  TempDir dir;
  std::string data = dir.file("data");
  std::string file = data + "/own.rdb";
  std::string config = dir.write("f.conf", "dir " + data + "\ndbfilename own.rdb\n");
};

TEST_F(Saving, ARestartKeepsEveryAcknowledgedWrite) {
  std::array<int64_t, 3> acknowledged{};
  {
    LocalCluster cluster(options(2));
    const ExtraGateway by_hand(cluster);
    EXPECT_TRUE(
        says(RedisClient(cluster.port()).call("CONFIG GET save"), "3600 1 300 100 60 10000"));
    const auto count = [&](int number, RedisClient client) {
      try {
        while (true)
          acknowledged.at(number) = integer_of(client.call(fmt::format("INCR {}", number)));
      } catch (const std::runtime_error&) {
        // The gateway has stopped.
      }
    };
    const std::array counters{std::jthread(count, 0, RedisClient(cluster.port(0))),
                              std::jthread(count, 1, RedisClient(cluster.port(1))),
                              std::jthread(count, 2, RedisClient(by_hand.port))};
    RedisClient client(cluster.port());
    EXPECT_TRUE(wait_until([&] { return client.call("DBSIZE") == ":3\r\n"; }));
    cluster.process().signal(SIGHUP);
    EXPECT_EQ(cluster.process().stop(), 0);
  }
  LocalCluster cluster(options(1, ""));
  RedisClient client(cluster.port());
  for (int i = 0; i < 3; ++i) {
    EXPECT_GE(std::stoll(text_of(client.call(fmt::format("GET {}", i)))), acknowledged.at(i));
  }

  client.call("FLUSHALL");
  kill(cluster.pid("gateway-0"), SIGKILL);
  cluster.process().wait_for_output("started gateway-0 again");
  std::string size;
  EXPECT_TRUE(wait_until([&] {
    size = run({"redis-cli", "-p", std::to_string(cluster.port()), "dbsize"}).output;
    return size.size() == 2;
  }));
  EXPECT_EQ(size, "0\n") << "a restarted gateway loads nothing";
  EXPECT_EQ(cluster.process().stop(), 0);
  EXPECT_EQ(saved_keys(), 3) << "without save points, a stop does not save";
}

TEST_F(Saving, ShutdownStopsTheClusterAndSavesAsTold) {
  const std::vector<std::tuple<std::string, std::string, uint64_t>> cases{
      {"3600 1", "SHUTDOWN", 1}, {"3600 1", "SHUTDOWN NOSAVE NOW", 1}, {"", "SHUTDOWN SAVE", 2}};
  for (const auto& [points, request, keys] : cases) {
    LocalCluster cluster(options(2, ""));
    RedisClient client(cluster.port(1));
    ASSERT_EQ(client.call_with({"CONFIG", "SET", "save", points}), kOk);
    client.call_with({"SET", request, "1"});
    EXPECT_EQ(client.call("SHUTDOWN ABORT"), "-ERR No shutdown in progress.\r\n");
    EXPECT_EQ(client.call("SHUTDOWN SAVE NOSAVE"), "-ERR syntax error\r\n");
    client.send(encode(args_of(request)));
    EXPECT_EQ(client.receive_until_closed(), "");
    EXPECT_EQ(cluster.process().wait(), 0);
    EXPECT_EQ(saved_keys(), keys) << request;
  }
}

TEST(PlainShutdown, SparesAFileThatTheClusterNeverLoaded) {
  const LocalCluster cluster;
  RedisClient client(cluster.port());
  std::ofstream(cluster.dir() + "/dump.rdb") << "someone's only copy";
  ASSERT_EQ(client.call("CONFIG SET save '3600 1'"), kOk);
  EXPECT_TRUE(client.call("SHUTDOWN").starts_with("-ERR Errors trying to SHUTDOWN"));
  EXPECT_EQ(std::filesystem::file_size(cluster.dir() + "/dump.rdb"), 19U);
}

TEST_F(Saving, SavePointsCountTheChangesOfAllGateways) {
  const LocalCluster cluster(options(2, "1 4"));
  RedisClient first(cluster.port(0));
  RedisClient second(cluster.port(1));
  for (const char* line : {"SET a 1", "CONFIG RESETSTAT", "SET b 1"}) first.call(line);
  for (const char* line : {"SET c 1", "SET d 1"}) second.call(line);
  ASSERT_TRUE(comes_to(first, "rdb_saves", "1"));
  EXPECT_EQ(saved_keys(), 4);

  first.call("SET e 1");
  const auto replies = second.pipeline({{"BGSAVE", "SCHEDULE"}, {"FLUSHALL"}});
  EXPECT_EQ(replies[0], "+Background saving started\r\n");
  ASSERT_TRUE(comes_to(first, "rdb_saves", "2"));
  EXPECT_EQ(saved_keys(), 5) << "the instant comes before the reply";
  ASSERT_EQ(second.call("SAVE"), kOk);
  EXPECT_EQ(first.call("LASTSAVE"), second.call("LASTSAVE"));
  EXPECT_EQ(first.info("rdb_changes_since_last_save"), "0");
  EXPECT_TRUE(says(first.call("BGREWRITEAOF"), "not support"));
}

TEST_F(Saving, ASavePointSparesAFileThatWasNeverLoaded) {
  const LocalCluster cluster({.gateways = 0});
  std::ofstream(file) << "precious";
  ExtraGateway gateway(cluster, {"--config", config, "--save", "1 0"});
  gateway.process.wait_for_output("this cluster never loaded");
  EXPECT_EQ(contents_of_file(file), "precious");
  RedisClient(gateway.port).send(encode({"SHUTDOWN", "NOSAVE"}));
  EXPECT_EQ(gateway.process.wait(), 0);
}

TEST_F(Saving, AFullDiskKeepsTheOldFileAndTheData) {
  LocalCluster cluster(options());
  RedisClient client(cluster.port());
  client.call("SET a 1");
  ASSERT_EQ(client.call("SAVE"), kOk);
  fill_with_noise(client, 100, 20'000);
  const auto limit_files = [](pid_t pid, rlim_t bytes) {
    const rlimit limit{bytes, RLIM_INFINITY};
    ASSERT_EQ(prlimit(pid, RLIMIT_FSIZE, &limit, nullptr), 0);
  };
  limit_files(cluster.pid("gateway-0"), 500'000);
  EXPECT_TRUE(says(client.call("SAVE"), "own.rdb: File too large"));
  EXPECT_EQ(client.info("rdb_last_bgsave_status"), "err");
  EXPECT_EQ(client.call("SHUTDOWN"), "-ERR Errors trying to SHUTDOWN. Check logs.\r\n");
  EXPECT_EQ(client.call("SET b 1"), kOk);
  EXPECT_EQ(saved_keys(), 1);
  EXPECT_EQ(files(), 1);

  fs::rename(data, dir.file("away"));
  cluster.process().signal(SIGTERM);
  cluster.process().wait_for_output("The data is still in memory");
  // The save is the youngest child. Another takes its place.
  const pid_t up = cluster.process().pid();
  std::ifstream children(fmt::format("/proc/{0}/task/{0}/children", up));
  const std::vector<pid_t> pids(std::istream_iterator<pid_t>(children), {});
  ASSERT_FALSE(pids.empty());
  kill(pids.back(), SIGKILL);
  fs::rename(dir.file("away"), data);
  EXPECT_EQ(cluster.process().wait(), 0);
  EXPECT_EQ(saved_keys(), 102);
}

TEST_F(Saving, ASecondSignalGivesUpASaveThatCannotSucceed) {
  LocalCluster cluster(options());
  fs::remove(data);
  cluster.process().signal(SIGINT);
  cluster.process().wait_for_output("The data is still in memory");
  EXPECT_EQ(cluster.process().stop(), 1);
  EXPECT_TRUE(says(cluster.process().output(), "Stopping without a save"));
}

TEST(LastSave, IsTriedAgainWhileThePoolIsUnavailableButNotOnceDataIsLost) {
  EventLoop loop;
  StopSignal stop(loop);
  loop.run([&] {
    int tries = 0;
    const auto paused_twice = [&] {
      if (++tries < 3) throw Unavailable("paused");
    };
    insist_on_saving(paused_twice, stop, Micros(1));
    EXPECT_EQ(tries, 3);
    EXPECT_THROW(insist_on_saving([] { throw DataLost(); }, stop, Micros(1)), DataLost);
    stop.trigger();
    tries = 0;
    EXPECT_THROW(insist_on_saving(paused_twice, stop, Micros(1)), Interrupted);
  });
}

TEST_F(Saving, TheLastSaveFailsLoudlyIfAMemberOffTheBusStillRuns) {
  ClusterOptions on_tcp = options(0);
  on_tcp.fabric = "tcp";
  LocalCluster cluster(on_tcp);
  std::string master;
  std::ifstream(cluster.dir() + "/master.address") >> master;
  EventLoop loop;
  loop.run([&] {
    Session session(loop, {.master = MasterAddresses::parse(master),
                           .secret = read_secret_file(cluster.dir() + "/cluster.secret"),
                           .label = "stray"});
    const Key key{0, "k"};
    session.client().transact({&key, 1}, [&](Transaction& db) { db.put(key, "v"); });
    cluster.process().signal(SIGTERM);
    while (cluster.process().running() && !says(cluster.process().output(), "still ran"))
      loop.sleep(Micros(1000));
    try {
      session.leave();
    } catch (const std::runtime_error&) {
      // The cluster has stopped first.
    }
  });
  EXPECT_EQ(cluster.process().wait(), 1);
  EXPECT_TRUE(says(cluster.process().output(), "(stray) still ran"));
  EXPECT_FALSE(says(cluster.process().output(), "the file is as it was"));
  EXPECT_EQ(saved_keys(), 1);
}

TEST_F(Saving, TheLastSaveNeedsNoConfigFileAndKeepsAFileThatWasCopiedIn) {
  for (const bool copies : {false, true}) {
    LocalCluster cluster(options());
    RedisClient client(cluster.port());
    client.call("SET a 1");
    ASSERT_EQ(client.call("SAVE"), kOk);
    EXPECT_EQ(files(), 1) << "what the cluster has loaded is simply replaced";
    if (copies) {
      std::ofstream(file) << "precious";
      std::ofstream(config) << "maxmemory lots\n";
    }
    EXPECT_EQ(cluster.process().stop(), 0);
    EXPECT_EQ(bool{says(cluster.process().output(), "it is kept as ")}, copies);
  }
  EXPECT_EQ(saved_keys(), 1);
  EXPECT_EQ(files(), 2);
  for (const fs::path& other : fs::directory_iterator(data)) {
    EXPECT_TRUE(other == file || contents_of_file(other) == "precious");
  }
}

TEST_F(Saving, ConfigSetMovesTheFileOnlyWhereThatIsEnabled) {
  config = dir.write("open.conf", "enable-protected-configs local\n");
  LocalCluster cluster(options(2));
  const ExtraGateway wary(cluster);
  RedisClient client(cluster.port());
  EXPECT_TRUE(says(RedisClient(wary.port).call("CONFIG SET dir " + data), "protected config"));
  EXPECT_TRUE(says(client.call("CONFIG SET dir " + file), "No such file or directory"));
  EXPECT_TRUE(says(client.call("CONFIG SET dir ."), "absolute"));
  ASSERT_EQ(client.call("CONFIG REWRITE"), kOk);
  EXPECT_FALSE(says(contents_of_file(config), "dir "));

  ASSERT_EQ(client.call("CONFIG SET dbfilename own.rdb dir " + data), kOk);
  EXPECT_TRUE(says(RedisClient(wary.port).call("CONFIG GET dbfilename"), "dump.rdb"));
  ASSERT_EQ(RedisClient(cluster.port(1)).call("SAVE"), kOk);
  EXPECT_EQ(saved_keys(), 0);
  ASSERT_EQ(client.call("CONFIG REWRITE"), kOk);
  EXPECT_TRUE(says(contents_of_file(config), data));
  client.call("SET a 1");
  fs::rename(data, dir.file("away"));
  cluster.process().signal(SIGTERM);
  cluster.process().wait_for_output("The data is still in memory");
  fs::rename(dir.file("away"), data);
  EXPECT_EQ(cluster.process().wait(), 0);
  EXPECT_EQ(saved_keys(), 1);
}

TEST_F(Saving, ARewriteKeepsAMovedDirectoryOrSaysWhyItCannot) {
  const std::string here = fs::current_path();
  const std::string acl_file = fs::path(dir.write("users.acl", "")).filename();
  for (const std::string& more : {std::string(), "dir " + dir.path() + "\naclfile " + acl_file}) {
    config = dir.write("open.conf", "enable-protected-configs local\n" + more);
    const LocalCluster cluster(options(1, ""));
    RedisClient client(cluster.port());
    ASSERT_EQ(client.call_with({"CONFIG", "SET", "dir", here}), kOk);
    EXPECT_TRUE(says(client.call("CONFIG REWRITE"), more.empty() ? "+OK" : "absolute"));
    EXPECT_EQ(bool{says(contents_of_file(config), here)}, more.empty());
  }
}

TEST_F(Saving, OneSaveRunsAtATimeAndAKilledSaverHoldsNobodyUp) {
  LocalCluster cluster(options(2, ""));
  RedisClient saver(cluster.port(0));
  RedisClient other(cluster.port(1));
  saver.call("SET a 1");
  ASSERT_EQ(saver.call("SAVE"), kOk);
  fill_with_noise(saver, 600, 100'000);
  const pid_t pid = cluster.pid("gateway-0");
  // 60 MB take hundreds of turns of the gateway's loop, and each of these steps takes a few.
  ASSERT_EQ(saver.call("BGSAVE"), "+Background saving started\r\n");
  EXPECT_EQ(other.call("SAVE"), "-ERR Background save already in progress\r\n");
  kill(pid, SIGKILL);
  EXPECT_EQ(saved_keys(), 1);
  EXPECT_EQ(files(), 2);
  other.call("FLUSHALL");
  EXPECT_TRUE(wait_until([&] { return other.call("SAVE") == kOk; }));
  EXPECT_EQ(saved_keys(), 0);
  EXPECT_EQ(files(), 1);
}

TEST_F(Saving, AFullPoolCanBeSavedAndAFileThatCannotBeLoadedStopsTheStart) {
  int64_t keys = 0;
  {
    ClusterOptions small = options();
    small.memory = "32mb";
    const LocalCluster cluster(small);
    RedisClient client(cluster.port());
    for (const size_t bytes : {10'000, 80}) {
      const std::string value(bytes, 'v');
      while (client.call_with({"SET", std::to_string(keys), value}) == kOk) ++keys;
    }
    EXPECT_EQ(client.call("SAVE"), kOk);
  }
  ASSERT_EQ(saved_keys(), keys);
  const std::string whole = contents_of_file(file);
  for (const char* policy : {"allkeys-lru", "allkeys-lfu"}) {
    std::ofstream(config, std::ios::app) << "maxmemory-policy " << policy << '\n';
    const Outcome too_large = failed_start("16mb");
    EXPECT_EQ(too_large.exit_code, 1);
    EXPECT_TRUE(says(too_large.output, "the memory pool is full"));
    EXPECT_TRUE(contents_of_file(file) == whole);
  }

  fs::resize_file(file, whole.size() / 2);
  const Outcome cut = failed_start("64mb");
  EXPECT_EQ(cut.exit_code, 1);
  EXPECT_TRUE(says(cut.output, "cut short"));
  EXPECT_EQ(fs::file_size(file), whole.size() / 2);
}

TEST_F(Saving, AClusterThatLostRegionsLeavesTheFileAlone) {
  ClusterOptions unreplicated = options();
  unreplicated.replicas = 1;
  LocalCluster cluster(unreplicated);
  RedisClient client(cluster.port());
  fill_with_noise(client, 100, 10);
  ASSERT_EQ(client.call("SAVE"), kOk);
  const std::string good = contents_of_file(file);
  kill(cluster.pid("memnode-2"), SIGKILL);
  ASSERT_TRUE(wait_until([&] { return bool{says(cluster.status(), "lost every replica")}; }));
  EXPECT_TRUE(says(client.call("SAVE"), "was lost"));
  EXPECT_EQ(cluster.process().stop(), 1);
  EXPECT_EQ(contents_of_file(file), good);
}

TEST_F(Saving, AFilesSaveLinesAddUpAndItsAppendOnlyGetsOneStatement) {
  Settings settings;
  settings.persistence.save_points = {{1, 1}};
  const std::string text = "save 900 1\nsave 300 10 60 5\nappendonly yes\nappendonly YES\n";
  EXPECT_TRUE(load_config_file(dir.write("g.conf", text), settings).empty());
  EXPECT_EQ(find_setting("save")->get(settings), "900 1 300 10 60 5");
  const std::vector<std::string> warnings = persistence_warnings(settings.persistence);
  ASSERT_EQ(warnings.size(), 1);
  EXPECT_TRUE(says(warnings[0], "in the memory of every replica"));
  for (const char* wrong : {"1", "0 1", "1 -1", "a b"}) {
    EXPECT_THROW(find_setting("save")->set(settings, wrong), std::invalid_argument);
  }
  find_setting("save")->set(settings, "");
  EXPECT_TRUE(settings.persistence.save_points.empty());
}

}  // namespace
}  // namespace fusee::test
