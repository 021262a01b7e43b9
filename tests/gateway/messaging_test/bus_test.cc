#include "gateway/bus/bus.h"

#include <list>

#include "fuseecore/cluster/handshake.h"
#include "fuseecore/runtime/finally.h"
#include "fuseecore/runtime/sync.h"
#include "gateway/bus/bus_address.h"
#include "tests/gateway/messaging_test/messaging_support.h"

namespace fusee::test {
namespace {

using namespace std::chrono_literals;

// A gateway that is nothing but its bus.
struct BusMember {
  BusMember(EventLoop& loop, SessionOptions options) : changed(loop) {
    Listener listener(loop, BusOptions{}.bind);
    address = listener.local();
    options.address = address.to_string();
    session = std::make_unique<Session>(loop, options);
    bus = std::make_unique<Bus>(loop, *session, std::move(listener), options.secret);
    bus->on("note", [this](GatewayId, std::string_view bytes) {
      if (bytes == "poison") throw std::runtime_error("poison");
      return notes.emplace_back(bytes);
    });
    bus->on_slow("slow", [&loop](GatewayId from, std::string_view) {
      loop.sleep(1ms);
      return std::to_string(from);
    });
    bus->watch([this](GatewayId, LinkEvent event) {
      events.push_back(event);
      changed.notify_all();
    });
    bus->start();
  }

  void leave() const {
    bus->announce_leave();
    session->leave();
    bus->stop();
  }

  Condition changed;
  Endpoint address;
  std::unique_ptr<Session> session;
  std::unique_ptr<Bus> bus;
  std::vector<std::string> notes;
  std::vector<LinkEvent> events;
};

class BusTest : public testing::Test {
 protected:
  void run(const std::function<void()>& body) {
    loop_.run([&] {
      run_finally(body, [&] {
        for (; !members_.empty(); members_.pop_back()) members_.back().leave();
      });
    });
  }

  BusMember& join() {
    std::string master;
    std::ifstream(cluster_.dir() + "/master.address") >> master;
    return members_.emplace_back(
        loop_, SessionOptions{.master = MasterAddresses::parse(master),
                              .secret = read_secret_file(cluster_.dir() + "/cluster.secret")});
  }

  LocalCluster cluster_{{.gateways = 0, .fabric = "tcp"}};
  EventLoop loop_;
  std::list<BusMember> members_;
};

TEST_F(BusTest, KeepsOrderAndGathersAnswers) {
  run([&] {
    const BusMember& first = join();
    const BusMember& second = join();
    const BusMember& third = join();
    std::vector<std::string> sent;
    for (int i = 0; i < 300; ++i) {
      sent.push_back(std::to_string(i) + std::string(i % 50 == 0 ? 5 << 20 : 0, 'x'));
      second.bus->tell_others("note", sent.back());
      second.bus->await_room();
    }
    first.bus->catch_up();
    third.bus->catch_up();
    EXPECT_TRUE(first.notes == sent && third.notes == sent);
    EXPECT_TRUE(second.notes.empty());

    const std::vector<Bus::Answer> answers = first.bus->ask_others("slow", "");
    ASSERT_EQ(answers.size(), 2);
    EXPECT_EQ(answers[0].from + answers[1].from, second.bus->self() + third.bus->self());
    EXPECT_EQ(answers[0].bytes, std::to_string(first.bus->self()));
    EXPECT_EQ(first.bus->ask(third.bus->self(), "unknown", "x"), "");
    EXPECT_EQ(first.bus->ask(first.bus->self() + 1000, "note", "x"), std::nullopt);
    EXPECT_EQ(first.events, std::vector(2, LinkEvent::linked));
  });
}

TEST_F(BusTest, ABrokenLinkIsReportedAndMended) {
  using enum LinkEvent;
  run([&] {
    BusMember& older = join();
    BusMember& younger = join();
    older.bus->tell_others("note", "before");
    older.bus->tell_others("note", "poison");
    EXPECT_TRUE(older.bus->ask_others("note", "lost").empty());
    for (BusMember* member : {&older, &younger}) {
      member->changed.wait_for(30s, [&] { return member->events.size() >= 5; });
      EXPECT_EQ(member->events, (std::vector{linked, unlinked, gap, linked, gap}));
    }
    EXPECT_EQ(older.bus->ask(younger.bus->self(), "note", "after"), "after");
    EXPECT_EQ(younger.notes, (Args{"before", "after"}));
  });
}

TEST_F(BusTest, AnotherSecretIsRefused) {
  run([&] {
    const BusMember& member = join();
    Socket socket = Socket::connect(loop_, member.address, 30s);
    EXPECT_THROW(handshake_as_client(socket, Service::bus, "another cluster's secret", "the bus"),
                 Refused);
    EXPECT_TRUE(member.events.empty());
  });
}

TEST(BusAddress, IsLoopbackUnlessChosen) {
  EXPECT_EQ(address_facing({"127.0.0.1", 7379}), "127.0.0.1");
  const LocalCluster cluster;
  RedisClient subscriber = subscribed_to(cluster.port(), "news");
  ExtraGateway chosen(cluster,
                      {"--bus-bind", "127.0.0.2", "--bus-port", std::to_string(free_ports())});
  ExtraGateway named(cluster, {"--bus-advertise", "localhost"});
  ExtraGateway last(cluster);
  EXPECT_EQ(RedisClient(last.port).info("fusee_bus_links"), "3");
  EXPECT_EQ(RedisClient(chosen.port).call("PUBLISH news x"), ":1\r\n");
  EXPECT_EQ(subscriber.receive(), encode({"message", "news", "x"}));

  const Outcome refused =
      run(gateway_command(cluster, free_ports(), {"--bus-advertise", "0.0.0.0"}));
  EXPECT_EQ(refused.exit_code, 1);
  EXPECT_NE(refused.output.find("--bus-advertise must name this host"), std::string::npos);
}

TEST(BusAddress, AWrongOneIsReportedOnBothSides) {
  const LocalCluster cluster({.gateways = 0});
  ExtraGateway hidden(cluster, {"--bus-advertise", "127.0.0.2"});
  RedisClient cache = tracking_on(hidden.port);
  ExtraGateway caller(cluster);
  caller.process.wait_for_output("is out of reach at 127.0.0.2");
  EXPECT_EQ(RedisClient(caller.port).info("fusee_bus_links"), "0");
  EXPECT_EQ(cache.receive(), kInvalidateAll);
}

}  // namespace
}  // namespace fusee::test
