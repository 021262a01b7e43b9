#include <algorithm>
#include <atomic>
#include <future>
#include <map>

#include "tests/gateway/messaging_test/messaging_support.h"

namespace fusee::test {
namespace {

using Delivery = TwoGateways;

TEST_P(Delivery, EachPublishersOrderIsKept) {
  constexpr int kMessages = 3000;
  RedisClient subscriber = subscribed_to(port(0), "news");
  const auto publish = [&](int gateway) {
    std::vector<Args> requests;
    requests.reserve(kMessages);
    for (int i = 0; i < kMessages; ++i) {
      requests.push_back({"PUBLISH", "news", std::to_string(2 * i + gateway)});
    }
    EXPECT_EQ(std::ranges::count(connect(gateway).pipeline(requests), ":1\r\n"), kMessages);
  };
  const std::array publishers{std::async(std::launch::async, publish, 0),
                              std::async(std::launch::async, publish, 1)};
  std::array next{0, 1};
  for (int i = 0; i < 2 * kMessages; ++i) {
    const int number = std::stoi(text_of(elements_of(subscriber.receive()).at(2)));
    ASSERT_EQ(number, std::exchange(next.at(number % 2), number + 2));
  }
}

TEST_P(Delivery, ExactlyTheCountedMessagesArriveBeforeAnUnsubscribe) {
  RedisClient subscriber = connect(0);
  std::atomic<bool> done = false;
  auto counted = std::async(std::launch::async, [&done, publisher = connect(1)]() mutable {
    int64_t total = 0;
    while (!done) total += integer_of(publisher.call("PUBLISH news x"));
    return total;
  });
  int64_t received = 0;
  for (int round = 0; round < 100 && !HasFailure(); ++round) {
    EXPECT_EQ(text_of(elements_of(subscriber.call("SUBSCRIBE news")).at(0)), "subscribe");
    std::string reply = subscriber.receive();
    subscriber.send(encode({"UNSUBSCRIBE"}));
    for (; reply == encode({"message", "news", "x"}); reply = subscriber.receive()) ++received;
    EXPECT_EQ(text_of(elements_of(reply).at(0)), "unsubscribe");
  }
  done = true;
  EXPECT_EQ(counted.get(), received);
}

TEST_P(Delivery, ASlowSubscriberHarmsNobody) {
  RedisClient publisher = connect(1);
  ASSERT_EQ(publisher.call("CONFIG SET client-output-buffer-limit 'pubsub 2mb 0 0'"), kOk);
  const RedisClient slow = subscribed_to(port(0), "news");
  RedisClient quick = subscribed_to(port(0), "news");
  const std::string message(size_t{256} << 10, 'x');
  int64_t receivers = 2;
  for (int sent = 0; receivers == 2 && sent < 400; ++sent) {
    receivers = integer_of(publisher.call_with({"PUBLISH", "news", message}));
    ASSERT_EQ(quick.receive(), encode({"message", "news", message}));
  }
  EXPECT_EQ(receivers, 1);
}

TEST_P(Delivery, ABlocksMessageGoesToThoseWhoWereCounted) {
  RedisClient client = connect();
  const auto replies =
      client.pipeline({{"MULTI"}, {"PUBLISH", "c", "m"}, {"SUBSCRIBE", "c"}, {"EXEC"}, {"PING"}});
  EXPECT_EQ(elements_of(replies.at(3)).at(0), ":0\r\n");
  EXPECT_EQ(replies.at(4), encode({"pong", ""}));
}

TEST_P(Delivery, ALaterCommandOfTheGatewayDoesNotOvertakeUnacknowledgedSubscriptions) {
  RedisClient subscriber = connect(0);
  RedisClient reader = connect(0);
  RedisClient publisher = connect(1);
  int counted = 0;
  for (int round = 0; round < 10; ++round) {
    const std::string last = "last" + std::to_string(round);
    std::string burst;
    for (int i = 0; i < 10; ++i) burst += encode({"SUBSCRIBE", "c"}) + encode({"UNSUBSCRIBE", "c"});
    subscriber.send(burst + encode({"SUBSCRIBE", last}));
    reader.call("GET result");
    counted += static_cast<int>(integer_of(publisher.call("PUBLISH " + last + " done")));
  }
  // The wait is bounded, so a stalled machine may cost a round.
  EXPECT_GE(counted, 8);
}

TEST_P(Delivery, ExpiryIsAnnounced) {
  RedisClient writer = connect(1);
  ASSERT_EQ(writer.call("CONFIG SET notify-keyspace-events Ex"), kOk);
  RedisClient subscriber = subscribed_to(port(0), "__keyevent@0__:expired");
  RedisClient cache = tracking_on(port(0), "BCAST");
  ASSERT_EQ(writer.call("SET k v PX 20"), kOk);
  EXPECT_EQ(subscriber.receive(), encode({"message", "__keyevent@0__:expired", "k"}));
  EXPECT_EQ(cache.receive(), invalidation_of("k"));
  EXPECT_EQ(cache.receive(), invalidation_of("k"));
}

TEST_P(Delivery, WaitersOfAGatewayAreServedInOrder) {
  std::vector<RedisClient> waiters;
  waiters.reserve(8);
  for (int i = 0; i < 8; ++i) {
    waiters.push_back(blocked_on(port(0), i % 2 == 0 ? "BLPOP q 0" : "BLPOP other q 0"));
  }
  RedisClient producer = connect(1);
  RedisClient newcomer = connect(0);
  producer.send(encode(args_of("RPUSH q 0 1 2 3 4 5 6 7 8")));
  EXPECT_EQ(newcomer.call("BLPOP q 0"), encode({"q", "8"}));
  for (size_t i = 0; i < waiters.size(); ++i) {
    EXPECT_EQ(waiters[i].receive(), encode({"q", std::to_string(i)}));
  }
}

TEST_P(Delivery, NoGatewayStarves) {
  constexpr int kJobs = 12;
  std::vector<RedisClient> waiters;
  waiters.reserve(size_t{2} * kJobs);
  for (int i = 0; i < 2 * kJobs; ++i) {
    waiters.push_back(
        blocked_on(port(i % 2), "BLMOVE q done" + std::to_string(i % 2) + " LEFT LEFT 0"));
  }
  RedisClient producer = connect(0);
  for (int job = 0; job < kJobs; ++job) {
    producer.call("RPUSH q job");
    ASSERT_TRUE(wait_until([&] { return producer.call("LLEN q") == ":0\r\n"; }));
  }
  EXPECT_GE(integer_of(producer.call("LLEN done0")), kJobs / 6);
  EXPECT_GE(integer_of(producer.call("LLEN done1")), kJobs / 6);
}

// At one slow re-check a second, a game without hints would outlast its limit many times over.
TEST_P(Delivery, NoWakeUpIsLost) {
  constexpr int kRallies = 500;
  const auto play = [](int gateway) {
    RedisClient player = connect(gateway);
    const auto started = std::chrono::steady_clock::now();
    for (int rally = 0; rally < kRallies; ++rally) {
      const std::string ping = "ping" + std::to_string(rally / 2);
      const std::string pong = "pong" + std::to_string(rally / 2);
      if (gateway == 0) player.call_with({"RPUSH", ping, "ball"});
      ASSERT_NE(player.call_with({"BLPOP", gateway == 0 ? pong : ping, "30"}), "*-1\r\n");
      if (gateway == 1) player.call_with({"RPUSH", pong, "ball"});
      ASSERT_LT(std::chrono::steady_clock::now() - started, std::chrono::minutes(1));
    }
  };
  const auto other = std::async(std::launch::async, play, 1);
  play(0);
}

TEST_P(Delivery, NothingIsPoppedForAClientThatHasGone) {
  RedisClient gone = blocked_on(port(0), "BLPOP q 0");
  RedisClient next = blocked_on(port(0), "BLPOP q 0");
  gone.send(encode(args_of("LPOP q")));
  gone.end_sending();
  RedisClient producer = connect(1);
  producer.call("RPUSH q first second");
  EXPECT_EQ(next.receive(), encode({"q", "first"}));
  EXPECT_EQ(gone.receive_until_closed().find('$'), std::string::npos);
  EXPECT_EQ(producer.call("LRANGE q 0 -1"), encode({"second"}));
}

TEST_P(Delivery, ReadyRepliesGoOutBeforeACommandBlocks) {
  RedisClient client = connect(0);
  client.send(encode(args_of("SET k v")) + encode(args_of("BLPOP q 0")) + encode({"PING"}));
  EXPECT_EQ(client.receive(), kOk);
  connect(1).call("RPUSH q job");
  EXPECT_EQ(client.receive(), encode({"q", "job"}));
  EXPECT_EQ(client.receive(), kPong);
}

// The reader asks again only when told to, so one missed invalidation leaves it waiting.
TEST_P(Delivery, NoInvalidationIsMissed) {
  constexpr int kBursts = 150;
  RedisClient cache = tracking_on(port(0));
  RedisClient writer = connect(1);
  ASSERT_EQ(writer.call("SET n 0"), kOk);
  const std::vector<Args> burst(3, {"INCR", "n"});
  int cached = std::stoi(text_of(cache.call("GET n")));
  for (int round = 1; round <= kBursts; ++round) {
    const auto writing = std::async(std::launch::async, [&] {
      for (const Args& request : burst) writer.call_with(request);
    });
    while (cached != round * std::ssize(burst)) {
      ASSERT_EQ(cache.receive(), invalidation_of("n"));
      std::string reply = cache.call("GET n");
      while (reply.starts_with('>')) reply = cache.receive();
      cached = std::stoi(text_of(reply));
    }
  }
}

TEST_P(Delivery, TheTrackingTableIsBounded) {
  ASSERT_EQ(connect(1).call("CONFIG SET tracking-table-max-keys 10"), kOk);
  RedisClient cache = tracking_on(port(0));
  Args request{"MGET"};
  for (int i = 0; i < 50; ++i) request.push_back(std::to_string(i));
  cache.call_with(request);
  EXPECT_EQ(connect(0).info("tracking_total_keys"), "10");
  std::map<std::string, int> invalidated;
  for (int i = 0; i < 50; ++i) {
    if (i == 40) {
      for (int key = 0; key < 50; ++key) connect(1).call_with({"SET", std::to_string(key), "v"});
    }
    ++invalidated[cache.receive()];
  }
  EXPECT_EQ(invalidated.size(), 50);
  EXPECT_EQ(cache.call("PING"), kPong);
}

TEST_P(Delivery, ASwapOfDatabasesInvalidatesAll) {
  RedisClient cache = tracking_on(port(0));
  ASSERT_EQ(connect(1).call("SWAPDB 0 1"), kOk);
  EXPECT_EQ(cache.receive(), kInvalidateAll);
}

TEST_P(Delivery, ARedirectToAClientThatHasGoneIsReported) {
  RedisClient target = connect(1);
  const std::string target_id = id_of(target);
  RedisClient cache = tracking_on(port(0), "BCAST REDIRECT " + target_id);
  RedisClient observer = connect(0);
  const std::string id = id_of(cache);
  EXPECT_EQ(client_flags(observer, id), "tB");
  target.call("QUIT");
  target.receive_until_closed();
  observer.call("SET k v");
  EXPECT_EQ(cache.receive(), ">2\r\n$21\r\ntracking-redir-broken\r\n:" + target_id + "\r\n");
  EXPECT_EQ(client_flags(observer, id), "tRB");
}

TEST_P(Delivery, InfoAndClientListTellWhoListens) {
  const RedisClient waiter = blocked_on(port(0), "BLPOP q 0");
  const RedisClient cache = tracking_on(port(0), "BCAST PREFIX a PREFIX b");
  RedisClient subscriber = subscribed_to(port(0), "news");
  subscriber.call("PSUBSCRIBE n*");
  RedisClient here = connect(0);
  for (const char* field : {"blocked_clients", "tracking_clients", "pubsub_clients"}) {
    EXPECT_EQ(here.info(field), "1") << field;
  }
  EXPECT_EQ(here.info("tracking_total_prefixes"), "2");
  EXPECT_EQ(connect(1).info("pubsub_channels"), "1");
  EXPECT_EQ(connect(1).info("pubsub_patterns"), "1");
  const std::string list = text_of(here.call("CLIENT LIST TYPE pubsub"));
  EXPECT_EQ(std::ranges::count(list, '\n'), 1);
  EXPECT_NE(list.find(" flags=P db=0 sub=1 psub=1 ssub=0 "), std::string::npos) << list;
}

INSTANTIATE_TEST_SUITE_P(Fabrics, Delivery, testing::ValuesIn(fabrics()), fabric_label);

}  // namespace
}  // namespace fusee::test
