#include <algorithm>
#include <optional>

#include "gateway/commands/command_table.h"
#include "tests/gateway/differential_fixture.h"
#include "tests/gateway/random_commands.h"
#include "tests/gateway/transcripts.h"

namespace fusee::test {
namespace {

class Differential : public DifferentialFixture<> {
 protected:
  // Everything that each server sends before it closes the connection.
  void expect_same_stream(const std::string& bytes, bool then_end) {
    const auto stream = [&](RedisClient client) {
      client.send(bytes);
      if (then_end) client.end_sending();
      return client.receive_until_closed();
    };
    EXPECT_EQ(stream(connect()), stream(RedisClient(oracle_.port()))) << bytes.substr(0, 100);
  }
};

TEST_P(Differential, Transcripts) {
  for (const Transcript& transcript : transcripts()) {
    for (const int protocol : {2, 3}) {
      for (const size_t depth : {1, 1000}) {
        EXPECT_TRUE(compare(requests_of(transcript.text), protocol, depth))
            << transcript.name << ", RESP" << protocol << ", depth " << depth;
      }
    }
  }
}

TEST_P(Differential, RandomSequences) {
  uint64_t seed = 0;
  for (const size_t depth : {1, 2, 16, 100, 1000}) {
    for (const int protocol : {2, 3}) {
      ++seed;
      EXPECT_TRUE(compare(random_commands(seed, 4000), protocol, depth)) << "seed " << seed;
    }
  }
}

// CLIENT SETINFO came with Redis 7.2.
bool oracle_has(const Command& command) {
  return command.since != "7.2.0";
}

TEST_P(Differential, EveryCommandChecksItsArity) {
  std::vector<Args> requests;
  for (const Command& command : CommandTable::instance().with_subcommands()) {
    std::string name(command.name);
    std::ranges::replace(name, '|', ' ');
    for (Args request = args_of(name); request.size() < 7; request.emplace_back("x")) {
      if (oracle_has(command) && !command.accepts(request.size())) requests.push_back(request);
    }
  }
  requests.push_back({std::string(200, 'n'), std::string(100, 'a'), std::string(100, 'b'), "c"});
  requests.push_back({"CLIENT", std::string(200, 'n')});
  EXPECT_TRUE(compare(requests, 2, 50));
}

// All but the tips, the notes of key specs and the subcommands.
std::vector<std::string> command_facts(RedisClient& client, std::string_view name) {
  auto facts =
      elements_of(elements_of(client.call_with({"COMMAND", "INFO", std::string(name)}))[0]);
  const std::string key_specs = facts.at(8);
  facts.resize(7);
  for (const std::string& spec : elements_of(key_specs)) {
    const auto fields = elements_of(spec);
    facts.insert(facts.end(), fields.end() - 6, fields.end());
  }
  return facts;
}

TEST_P(Differential, CommandInfo) {
  RedisClient ours = connect();
  RedisClient redis(oracle_.port());
  for (const char* protocol : {"2", "3"}) {
    ASSERT_TRUE(answer_alike(ours, redis, {{"HELLO", protocol}}, 1));
    for (const Command& command : CommandTable::instance().with_subcommands()) {
      if (!oracle_has(command)) continue;
      std::vector<std::string> expected = command_facts(redis, command.name);
      // Redis 7.2 gave these an option, and so another arity.
      if (command.name == "zrank" || command.name == "zrevrank") expected.at(1) = ":-3\r\n";
      EXPECT_EQ(command_facts(ours, command.name), expected);
    }
  }
}

TEST_P(Differential, InlineCommands) {
  expect_same_stream(
      "PING\r\nping\n\r\n  \n*0\r\n*-1\r\n  echo\t a  \r\necho \"a b\\n\\x41\\xZ1\\\"\\q\"\r\n"
      "echo 'a\\'b\\n'\r\necho a\"b c\"\r\necho \"\"\r\nQUIT\r\nPING\r\n",
      false);
}

TEST_P(Differential, ProtocolErrorsCloseOnlyTheirConnection) {
  RedisClient bystander = connect();
  const std::string endless(65'537, '1');
  for (const std::string& bytes :
       Args{"*x\r\n", "*\r\n", "*01\r\n", "*2147483648\r\n", "*1\r\n$-1\r\n", "*1\r\n$x\r\n",
            "*1\r\n$+1\r\n", "*1\r\n$536870913\r\n", "*1\r\n$99999999999999999999\r\n",
            "*1\r\n:1\r\n", "*1\r\n\r\n", "echo \"a\r\n", "echo 'a'b\r\n", endless,
            "*" + endless.substr(1), "*1\r\n$" + endless.substr(1)}) {
    expect_same_stream("PING\r\n" + bytes, false);
  }
  EXPECT_EQ(bystander.call("PING"), kPong);
}

TEST_P(Differential, UnfinishedRequestsAreDropped) {
  expect_same_stream("*2147483647\r\n$536870912\r\nabc", true);
  expect_same_stream("PING", true);
}

TEST_P(Differential, HttpRequestsRunNothing) {
  expect_same_stream("POST / HTTP/1.1\r\nHost: x\r\n\r\nSET k v\r\n", false);
  EXPECT_EQ(connect().call("GET k"), kNil);
}

INSTANTIATE_TEST_SUITE_P(Fabrics, Differential, testing::ValuesIn(fabrics()), fabric_label);

}  // namespace
}  // namespace fusee::test
