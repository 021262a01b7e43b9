#include "tests/cluster/load.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <random>

#include "tests/support/fabrics.h"
#include "tests/support/wait_until.h"

namespace fusee::test {
namespace {

constexpr int kWorkersPerGateway = 2;
constexpr uint64_t kPurses = 8;
constexpr int kStoredKeys = 3000;
constexpr int kRoundsOfProgress = 30;
constexpr std::string_view kCoins = "abcd";

std::string purse(uint64_t number) {
  return "purse:" + std::to_string(number % kPurses);
}

// Of many sizes, so that they lie in many blocks and regions.
std::string value_for(uint64_t number) {
  return std::to_string(number) + std::string(number * 37 % 3000, 'v');
}

// Throws at an error.
std::string call(RedisClient& client, const Args& args) {
  std::string reply = client.call_with(args);
  if (reply.starts_with('-') && !reply.starts_with("-ERR no such key")) {
    throw std::runtime_error(args[0] + " answered " + reply);
  }
  return reply;
}

void expect_every_coin_once(RedisClient& client) {
  Args request{"MGET"};
  for (uint64_t i = 0; i < kPurses; ++i) request.push_back(purse(i));
  std::string coins;
  for (const std::string& element : elements_of(call(client, request))) {
    if (element != "$-1\r\n") coins += text_of(element);
  }
  std::ranges::sort(coins);
  EXPECT_EQ(coins, kCoins);
}

void expect_stored_keys(RedisClient& client) {
  std::vector<Args> requests;
  requests.reserve(kStoredKeys);
  for (int i = 0; i < scaled(kStoredKeys); ++i)
    requests.push_back({"GET", "stored:" + std::to_string(i)});
  const std::vector<std::string> values = client.pipeline(requests);
  for (int i = 0; i < scaled(kStoredKeys); ++i) ASSERT_EQ(text_of(values.at(i)), value_for(i));
}

}  // namespace

Load::Load(int gateways, Connect connect) : connect_(std::move(connect)) {
  std::vector<Args> requests;
  for (size_t i = 0; i < kCoins.size(); ++i) requests.push_back({"SET", purse(i), {kCoins[i]}});
  for (int i = 0; i < scaled(kStoredKeys); ++i) {
    requests.push_back({"SET", "stored:" + std::to_string(i), value_for(i)});
  }
  for (const std::string& reply : connect_(0).pipeline(requests)) EXPECT_EQ(reply, "+OK\r\n");
  for (int i = 0; i < gateways * kWorkersPerGateway; ++i) {
    Worker& worker = workers_.emplace_back();
    worker.gateway = i % gateways;
    worker.name = std::to_string(i);
    worker.thread = std::thread([this, &worker] { work(worker); });
  }
  for (int gateway = 0; gateway < gateways; ++gateway) await_progress(gateway);
}

void Load::excuse(int gateway, bool excused) {
  for (Worker& worker : workers_) {
    if (worker.gateway == gateway) worker.excused = excused;
  }
}

void Load::await_progress(int gateway) {
  for (const Worker& worker : workers_) {
    if (worker.gateway != gateway) continue;
    const uint64_t goal = worker.rounds + 1 + scaled(kRoundsOfProgress);
    EXPECT_TRUE(wait_until([&] { return worker.rounds >= goal || testing::Test::HasFailure(); }))
        << "gateway " << gateway << " does not serve";
  }
}

void Load::verify() {
  stop();
  RedisClient client = connect_(0);
  const auto expect_within = [&](const std::string& key, const Tally& tally) {
    const int64_t value = std::stoll(text_of(call(client, {"GET", key})));
    EXPECT_GE(value, tally.certain) << key << " lost an acknowledged INCR";
    EXPECT_LE(value, tally.possible) << key << " counted an INCR twice";
  };
  Tally shared;
  for (const Worker& worker : workers_) {
    expect_within("count:" + worker.name, worker.own);
    shared.certain += worker.shared.certain;
    shared.possible += worker.shared.possible;
  }
  expect_within("count:all", shared);
  expect_every_coin_once(client);
  expect_stored_keys(client);
  EXPECT_EQ(integer_of(client.call("DBSIZE")),
            scaled(kStoredKeys) + std::ssize(kCoins) + 2 * std::ssize(workers_) + 1);
}

void Load::work(Worker& worker) {
  std::mt19937_64 random(std::stoull(worker.name));
  while (!stopping_) {
    try {
      RedisClient client = connect_(worker.gateway);
      for (; !stopping_; ++worker.rounds) play_round(worker, client, random());
    } catch (const std::exception& error) {
      if (!worker.excused) {
        ADD_FAILURE() << "a client of gateway " << worker.gateway << ": " << error.what();
        return;
      }
      std::this_thread::sleep_for(std::chrono::milliseconds(10));
    }
  }
}

void Load::play_round(Worker& worker, RedisClient& client, uint64_t random) {
  ++worker.own.possible;
  const int64_t count = integer_of(call(client, {"INCR", "count:" + worker.name}));
  EXPECT_GT(count, worker.own.certain) << "an acknowledged INCR was lost";
  EXPECT_LE(count, worker.own.possible) << "an INCR counted twice";
  worker.own = {count, count};

  ++worker.shared.possible;
  call(client, {"INCR", "count:all"});
  ++worker.shared.certain;

  call(client, {"RENAMENX", purse(random), purse(random / kPurses)});
  expect_every_coin_once(client);

  const std::string value = value_for(random >> 32);
  call(client, {"SET", "value:" + worker.name, value});
  EXPECT_EQ(text_of(call(client, {"GET", "value:" + worker.name})), value);
}

void Load::stop() {
  stopping_ = true;
  for (Worker& worker : workers_) {
    if (worker.thread.joinable()) worker.thread.join();
  }
}

int count_unreadable_keys(RedisClient& client) {
  std::vector<Args> reads;
  reads.reserve(scaled(kStoredKeys));
  for (int i = 0; i < scaled(kStoredKeys); ++i)
    reads.push_back({"GET", "stored:" + std::to_string(i)});
  const std::vector<std::string> pipelined = client.pipeline(reads);
  int errors = 0;
  for (int i = 0; i < scaled(kStoredKeys); ++i) {
    const std::string reply = client.call_with(reads[i]);
    EXPECT_EQ(pipelined[i], reply) << "a lost key must not fail its neighbours";
    if (reply.starts_with('-')) {
      EXPECT_NE(reply.find("every replica of this data was lost"), std::string::npos) << reply;
      ++errors;
    } else {
      EXPECT_EQ(text_of(reply), value_for(i));
    }
    if (testing::Test::HasFailure()) break;
  }
  return errors;
}

}  // namespace fusee::test
