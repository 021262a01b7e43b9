#include <atomic>
#include <csignal>
#include <future>
#include <random>
#include <set>

#include "fuseecore/runtime/simulation.h"
#include "fuseecore/runtime/sync.h"
#include "gateway/scripting/interpreter_pool.h"
#include "tests/gateway/extra_gateway.h"
#include "tests/gateway/fabric_test.h"
#include "tests/support/wait_until.h"

namespace fusee::test {
namespace {

constexpr int kAccounts = 8;
constexpr int64_t kOpeningBalance = 100;

// The pcall must not swallow a conflict, which would lose the debit or repeat the credit.
constexpr const char* kTransferScript = R"lua(
  if tonumber(redis.call('get', KEYS[1])) < 7 then return 0 end
  pcall(redis.call, 'decrby', KEYS[1], 7)
  coroutine.wrap(function() redis.pcall('incrby', 'account' .. ARGV[1], 7) end)()
  return redis.call('incr', 'transfers'))lua";
// It loops on a torn view, which only the hook can end.
constexpr const char* kAuditScript = R"lua(
  local total = 0
  for account = 0, 7 do total = total + redis.call('get', 'account' .. account) end
  while total ~= 800 and ARGV[1] do end
  return total)lua";

class ClusterScripts : public FabricTest<2> {
 protected:
  void SetUp() override {
    FabricTest::SetUp();
    for (const int gateway : {0, 1}) {
      ASSERT_EQ(connect(gateway).call("CONFIG SET busy-reply-threshold 20"), kOk);
    }
    RedisClient client = connect();
    for (int account = 0; account < kAccounts; ++account) {
      client.call_with({"SET", "account" + std::to_string(account), "100"});
    }
  }

  // Returns how many went through before `go_on` turned false or the connection broke.
  static int64_t transfer(uint16_t port, uint32_t seed, const std::atomic<bool>& go_on) {
    std::minstd_rand dice(seed);
    const auto draw = [&] { return std::to_string(dice() % kAccounts); };
    RedisClient client(port);
    int64_t done = 0;
    for (int round = 0; go_on && round < 1'000'000; ++round) {
      std::string reply;
      try {
        reply = client.call_with({"EVAL", kTransferScript, "1", "account" + draw(), draw()});
      } catch (const std::runtime_error&) {
        break;
      }
      if (integer_of(reply) != 0) ++done;
    }
    return done;
  }

  static int64_t transfers(RedisClient& client) {
    return integer_of(client.call("INCRBY transfers 0"));
  }

  static void audit_during_transfers(RedisClient& client, int64_t count) {
    const int64_t goal = transfers(client) + count;
    EXPECT_TRUE(wait_until([&] {
      EXPECT_EQ(integer_of(client.call_with({"EVAL_RO", kAuditScript, "0", "loop"})),
                kAccounts * kOpeningBalance);
      return transfers(client) >= goal;
    }));
  }
};

TEST_P(ClusterScripts, ScriptsAndFunctionsOutliveTheirGateway) {
  ExtraGateway doomed(cluster());
  RedisClient loader(doomed.port);
  const std::string loaded = text_of(loader.call_with({"SCRIPT", "LOAD", "return 'loaded'"}));
  const std::string run = text_of(loader.call_with(
      {"EVAL", "return redis.sha1hex(ARGV[1])", "0", "return redis.sha1hex(ARGV[1])"}));
  loader.call_with({"FUNCTION", "LOAD", "REPLACE",
                    "#!lua name=a\nredis.register_function('f', function() return 7 end)"});
  doomed.process.signal(SIGKILL);
  doomed.process.wait();

  RedisClient client = connect();
  EXPECT_EQ(text_of(client.call_with({"EVALSHA", loaded, "0"})), "loaded");
  EXPECT_EQ(text_of(client.call_with({"EVALSHA", run, "0", "return 'loaded'"})), loaded);
  EXPECT_EQ(client.call("FCALL f 0"), ":7\r\n");
}

TEST_P(ClusterScripts, FlushingAndReplacingReachEveryGatewayAtOnce) {
  RedisClient first = connect(0);
  RedisClient second = connect(1);
  for (const std::string round : {"1", "2", "3"}) {
    const std::string digest = text_of(first.call_with({"SCRIPT", "LOAD", "return 1"}));
    EXPECT_EQ(second.call_with({"EVALSHA", digest, "0"}), ":1\r\n");
    EXPECT_EQ(first.call("SCRIPT FLUSH"), kOk);
    EXPECT_TRUE(second.call_with({"EVALSHA", digest, "0"}).starts_with("-NOSCRIPT"));

    first.call_with(
        {"FUNCTION", "LOAD", "REPLACE",
         "#!lua name=a\nredis.register_function('f', function() return " + round + " end)"});
    EXPECT_EQ(second.call("FCALL f 0"), ":" + round + "\r\n");
  }
}

TEST_P(ClusterScripts, TransfersKeepTheirTotalUnderContentionAndAKill) {
  ExtraGateway doomed(cluster());
  std::atomic<bool> go_on = true;
  std::vector<std::future<int64_t>> clients;
  for (uint32_t seed = 1; const uint16_t port : {cluster().port(0), cluster().port(1),
                                                 cluster().port(1), doomed.port, doomed.port}) {
    clients.push_back(std::async(std::launch::async, transfer, port, seed++, std::cref(go_on)));
  }
  RedisClient auditor = connect();
  audit_during_transfers(auditor, 300);
  doomed.process.signal(SIGKILL);
  doomed.process.wait();
  audit_during_transfers(auditor, 300);
  go_on = false;

  int64_t acknowledged = 0;
  for (auto& client : clients) acknowledged += client.get();
  EXPECT_EQ(auditor.call_with({"EVAL", kAuditScript, "0"}), ":800\r\n");
  // Each of the dead gateway's two clients may have missed one reply.
  EXPECT_GE(transfers(auditor), acknowledged);
  EXPECT_LE(transfers(auditor), acknowledged + 2);
}

TEST_P(ClusterScripts, AnEndlessScriptIsKilledFromEitherGateway) {
  RedisClient victim = connect(0);
  for (const int gateway : {0, 1}) {
    RedisClient other = connect(gateway);
    victim.send(encode({"EVAL", "redis.call('set', 'written', 1) while true do end", "0"}));
    ASSERT_TRUE(wait_until([&] { return other.call("FUNCTION KILL").starts_with("-BUSY"); }));
    EXPECT_EQ(other.call_with({"EVAL", "return redis.call('set', 'k', 1)", "0"}), kOk);
    EXPECT_EQ(other.call("FLUSHALL"), kOk);
    EXPECT_EQ(other.call("SCRIPT KILL"), kOk);
    EXPECT_TRUE(victim.receive().starts_with("-ERR Script killed by user"));
    EXPECT_EQ(other.call("GET written"), kNil);
    EXPECT_TRUE(other.call("SCRIPT KILL").starts_with("-NOTBUSY"));
  }
}

TEST_P(ClusterScripts, AnEndlessFunctionShowsAndIsKilled) {
  RedisClient victim = connect(0);
  victim.call_with(
      {"FUNCTION", "LOAD", "REPLACE",
       "#!lua name=b\nredis.register_function('spin', function() while 1 do end end)"});
  victim.send(encode({"FCALL", "spin", "0"}));
  RedisClient neighbour = connect(0);
  EXPECT_TRUE(wait_until(
      [&] { return neighbour.call("FUNCTION STATS").find("spin") != std::string::npos; }));
  EXPECT_EQ(connect(1).call("FUNCTION KILL"), kOk);
  EXPECT_TRUE(victim.receive().starts_with("-ERR Script killed by user"));
}

// Conflicts start it again until it locks the key. Its time counts from the first attempt.
TEST_P(ClusterScripts, AnEndlessScriptGivesUpItsLocksAtTheTimeLimit) {
  ExtraGateway limited(cluster());
  RedisClient victim(limited.port);
  ASSERT_EQ(victim.call("CONFIG SET script-time-limit 200"), kOk);
  auto reply = std::async(std::launch::async, [&] {
    return victim.call_with({"EVAL", "redis.call('incrby', 'n', 1e9) while true do end", "0"});
  });
  RedisClient rival = connect();
  for (int64_t count = 1; reply.wait_for(std::chrono::seconds(0)) != std::future_status::ready;) {
    ASSERT_EQ(integer_of(rival.call("INCR n")), count++);
  }
  EXPECT_NE(reply.get().find("script-time-limit"), std::string::npos);
  EXPECT_EQ(victim.call("CONFIG SET script-time-limit 60000"), kOk);
}

// Each runs for long enough to let the next one start.
TEST_P(ClusterScripts, MoreScriptsThanInterpretersTakeTurns) {
  std::vector<RedisClient> clients;
  for (int number = 0; number < 150; ++number) {
    clients.push_back(connect());
    clients.back().send(
        encode({"EVAL", "for _ = 1, 5e5 do end return ARGV[1]", "0", std::to_string(number)}));
  }
  for (int number = 0; RedisClient & client : clients) {
    EXPECT_EQ(text_of(client.receive()), std::to_string(number++));
  }
}

INSTANTIATE_TEST_SUITE_P(Fabrics, ClusterScripts, testing::ValuesIn(fabrics()), fabric_label);

// Borrows an interpreter and keeps it until it is told to give it back.
class PoolBorrower final : public ScriptHost {
 public:
  void borrow(Simulation& simulation, InterpreterPool& pool, bool in_block) {
    simulation.spawn([this, &pool, in_block] {
      try {
        loan = pool.borrow(*this, 1 << 20, in_block);
      } catch (const std::logic_error&) {
        gave_up = true;
      }
    });
    simulation.yield();
  }

  void check() override {
    if (killed) throw std::logic_error("killed");
  }
  std::string_view execute(Words /*words*/, Protocol /*protocol*/) override { return {}; }
  bool permits(const Command& /*command*/, Words /*words*/) override { return false; }
  void log(ScriptLogLevel /*level*/, std::string_view /*text*/) override {}
  uint64_t random() override { return 0; }
  [[nodiscard]] Micros now() const override { return {}; }

  InterpreterPool::Loan loan;
  bool killed = false;
  bool gave_up = false;
};

TEST(Interpreters, ScriptsBeyondTheLimitWaitInLineAndBlocksGoPast) {
  constexpr size_t kLimit = 128;
  Simulation simulation(1);
  InterpreterPool pool(simulation);
  std::vector<PoolBorrower> scripts(kLimit + 3);
  PoolBorrower block;
  simulation.run([&] {
    std::set<const Interpreter*> lent;
    for (PoolBorrower& script : scripts) {
      script.borrow(simulation, pool, /*in_block=*/false);
      if (script.loan) lent.insert(script.loan.get());
    }
    ASSERT_EQ(lent.size(), kLimit);
    // The scripts may be waiting for its locks.
    block.borrow(simulation, pool, /*in_block=*/true);
    ASSERT_TRUE(block.loan);
    EXPECT_FALSE(lent.contains(block.loan.get()));
    block.loan.reset();

    const auto line = std::span(scripts).subspan(kLimit);
    simulation.yield();
    EXPECT_FALSE(line[0].loan);
    scripts[0].loan.reset();
    simulation.yield();
    EXPECT_TRUE(line[0].loan && !line[1].loan && !line[2].loan);

    line[1].killed = true;
    simulation.sleep(std::chrono::seconds(1));
    EXPECT_TRUE(line[1].gave_up && !line[2].loan);
    scripts[1].loan.reset();
    simulation.yield();
    EXPECT_TRUE(line[2].loan);
  });
}

}  // namespace
}  // namespace fusee::test
