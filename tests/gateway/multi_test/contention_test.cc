#include <atomic>
#include <csignal>
#include <random>
#include <thread>

#include "tests/gateway/comparison.h"
#include "tests/gateway/fabric_test.h"
#include "tests/support/wait_until.h"

namespace fusee::test {
namespace {

constexpr int kAccounts = 8;

std::string account(uint64_t number) {
  return "account" + std::to_string(number % kAccounts);
}

int64_t balance_in(const std::string& bulk) {
  return bulk == kNil ? 0 : std::stoll(bulk.substr(bulk.find('\n') + 1));
}

int64_t total(RedisClient& client) {
  Args request{"MGET"};
  for (int number = 0; number < kAccounts; ++number) request.push_back(account(number));
  int64_t sum = 0;
  for (const std::string& balance : elements_of(client.call_with(request)))
    sum += balance_in(balance);
  return sum;
}

// Half of the transfers read under WATCH and write absolute balances.
void transfer(RedisClient& client, std::mt19937& dice) {
  const uint64_t number = dice();
  const std::string from = account(number);
  const std::string to = account(number + 1 + dice() % (kAccounts - 1));
  if (dice() % 2 == 0) {
    client.pipeline({{"MULTI"}, {"DECRBY", from, "3"}, {"INCRBY", to, "3"}, {"EXEC"}});
    return;
  }
  const auto seen = client.pipeline({{"WATCH", from, to}, {"GET", from}, {"GET", to}});
  client.pipeline({{"MULTI"},
                   {"SET", from, std::to_string(balance_in(seen[1]) - 5)},
                   {"SET", to, std::to_string(balance_in(seen[2]) + 5)},
                   {"EXEC"}});
}

class Blocks : public FabricTest<2> {};

TEST_P(Blocks, TransfersKeepTheirTotalWhileAGatewayAndANodeAreKilled) {
  LocalCluster own({.gateways = 3, .fabric = GetParam()});
  std::atomic<int> transfers = 0;
  std::vector<std::jthread> tellers;
  tellers.reserve(6);
  for (int teller = 0; teller < 6; ++teller) {
    tellers.emplace_back([&, teller](const std::stop_token& stop) {
      std::mt19937 dice(teller);
      RedisClient client(own.port(teller % 3));
      try {
        for (; !stop.stop_requested(); ++transfers) transfer(client, dice);
      } catch (const std::runtime_error& error) {
        EXPECT_EQ(teller % 3, 2) << error.what();
      }
    });
  }
  RedisClient auditor(own.port(0));
  const auto audit_some = [&] {
    for (const int end = transfers + 300; transfers < end;) ASSERT_EQ(total(auditor), 0);
  };
  audit_some();
  kill(own.pid("gateway-2"), SIGKILL);
  audit_some();
  kill(own.pid("memnode-1"), SIGKILL);
  audit_some();
}

TEST_P(Blocks, AThousandKeysCommitWhileOthersHammerThemAndANodeIsKilled) {
  constexpr int kKeys = 1000;
  const LocalCluster own({.gateways = 2, .fabric = GetParam()});
  std::atomic<int64_t> singles = 0;
  std::vector<std::jthread> hammers;
  hammers.reserve(4);
  for (int hammer = 0; hammer < 4; ++hammer) {
    hammers.emplace_back([&, hammer](const std::stop_token& stop) {
      std::mt19937 dice(hammer);
      RedisClient client(own.port(hammer % 2));
      for (; !stop.stop_requested(); ++singles) {
        EXPECT_EQ(client.call("INCR " + std::to_string(dice() % kKeys)).front(), ':');
      }
    });
  }
  ASSERT_TRUE(wait_until([&] { return singles > 100; }));
  std::vector<Args> block{{"MULTI"}};
  Args read_all{"MGET"};
  for (int key = 0; key < kKeys; ++key) {
    block.push_back({"INCR", std::to_string(key)});
    read_all.push_back(std::to_string(key));
  }
  block.push_back({"EXEC"});
  RedisClient client(own.port());
  for (int round = 0; round < 3; ++round) {
    std::jthread killer;
    if (round == 1) killer = std::jthread(kill, own.pid("memnode-1"), SIGKILL);
    EXPECT_EQ(elements_of(client.pipeline(block).back()).size(), size_t{kKeys});
  }
  hammers.clear();
  int64_t sum = 0;
  for (const std::string& count : elements_of(client.call_with(read_all))) sum += balance_in(count);
  EXPECT_EQ(sum, singles + int64_t{3} * kKeys);
}

TEST_P(Blocks, AFlushAndTheWritesAroundItAreSeenTogether) {
  RedisClient reader = connect(1);
  reader.call("MSET account0 -1 account1 1");
  std::atomic<bool> done = false;
  const std::jthread writer([&] {
    RedisClient client = connect(0);
    for (int round = 0; round < 20; ++round) {
      client.pipeline({{"MULTI"},
                       {"SET", "account7", "100"},
                       {"FLUSHDB"},
                       {"SET", account(round), "-1"},
                       {"SET", account(round + 1), "1"},
                       {"EXEC"}});
    }
    done = true;
  });
  while (!done) {
    const auto replies =
        reader.pipeline(requests_of("MULTI; EXISTS account0 account1 account2 account3 account4 "
                                    "account5 account6 account7; EXEC"));
    ASSERT_EQ(replies.back(), "*1\r\n:2\r\n");
    ASSERT_EQ(total(reader), 0);
  }
}

INSTANTIATE_TEST_SUITE_P(Fabrics, Blocks, testing::ValuesIn(fabrics()), fabric_label);

}  // namespace
}  // namespace fusee::test
