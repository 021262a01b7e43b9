#pragma once

#include <string>
#include <string_view>

#include "tests/gateway/extra_gateway.h"
#include "tests/gateway/fabric_test.h"
#include "tests/support/wait_until.h"

namespace fusee::test {

inline constexpr std::string_view kInvalidateAll = ">2\r\n$10\r\ninvalidate\r\n_\r\n";

inline std::string invalidation_of(const std::string& key) {
  return ">2\r\n$10\r\ninvalidate\r\n" + encode({key});
}

inline std::string id_of(RedisClient& client) {
  return std::to_string(integer_of(client.call("CLIENT ID")));
}

// CLIENT LIST's flags, or nothing if the observer's server has no such client.
inline std::string client_flags(RedisClient& observer, const std::string& id) {
  const std::string line = text_of(observer.call("CLIENT LIST ID " + id));
  const size_t field = line.find(" flags=");
  return field == std::string::npos ? "" : line.substr(field + 7, line.find(" db=") - field - 7);
}

// Sends a command, and returns once it is blocked.
inline RedisClient blocked_on(uint16_t port, std::string_view command) {
  RedisClient client(port);
  RedisClient observer(port);
  const std::string id = id_of(client);
  client.send(encode(args_of(command)));
  EXPECT_TRUE(wait_until([&] { return client_flags(observer, id) == "b"; })) << command;
  return client;
}

inline RedisClient subscribed_to(uint16_t port, const std::string& channel) {
  RedisClient client(port);
  EXPECT_EQ(elements_of(client.call_with({"SUBSCRIBE", channel})).at(2), ":1\r\n");
  return client;
}

inline RedisClient tracking_on(uint16_t port, const std::string& options = "") {
  RedisClient client(port);
  client.call("HELLO 3");
  EXPECT_EQ(client.call("CLIENT TRACKING ON " + options), kOk);
  return client;
}

// Leaves the shared cluster without clients and with its default settings.
class TwoGateways : public FabricTest<2> {
 protected:
  static uint16_t port(int gateway) { return cluster().port(gateway); }

  void TearDown() override {
    EXPECT_EQ(connect().call("CONFIG SET notify-keyspace-events '' timeout 0 "
                             "tracking-table-max-keys 1000000 "
                             "client-output-buffer-limit 'pubsub 32mb 8mb 60'"),
              kOk);
    for (const int gateway : {0, 1}) {
      RedisClient client = connect(gateway);
      EXPECT_TRUE(wait_until([&] {
        return client.info("connected_clients") == "1" && client.info("fusee_bus_links") == "1" &&
               client.info("pubsub_channels") == "0" && client.info("pubsub_patterns") == "0" &&
               client.info("pubsubshard_channels") == "0";
      }));
      EXPECT_EQ(client.info("blocked_clients"), "0");
      EXPECT_EQ(client.info("tracking_clients"), "0");
    }
  }
};

}  // namespace fusee::test
