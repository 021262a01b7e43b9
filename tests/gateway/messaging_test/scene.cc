#include "tests/gateway/messaging_test/scene.h"

#include <sstream>
#include <vector>

#include "tests/gateway/comparison.h"
#include "tests/gateway/messaging_test/messaging_support.h"

namespace fusee::test {
namespace {

constexpr std::string_view kActorNames = "abcd";
constexpr std::string_view kEndOfLine = "end-of-line";

void substitute(std::string& text, const std::string& from, const std::string& to) {
  for (size_t at = text.find(from); at != std::string::npos; at = text.find(from, at + to.size())) {
    text.replace(at, from.size(), to);
  }
}

struct Actor {
  RedisClient client;
  std::string id;
  bool blocked = false;
};

class Stage {
 public:
  Stage(std::array<uint16_t, 2> ports, int protocol)
      : observers_{RedisClient(ports[0]), RedisClient(ports[1])} {
    observers_[0].call("FLUSHALL");
    observers_[0].call("CONFIG SET notify-keyspace-events ''");
    for (size_t i = 0; i < kActorNames.size(); ++i) {
      Actor& actor = actors_.emplace_back(Actor{RedisClient(ports[i % 2])});
      actor.client.call("HELLO " + std::to_string(protocol));
      actor.id = id_of(actor.client);
    }
  }
  Stage(const Stage&) = delete;
  Stage& operator=(const Stage&) = delete;
  // The next scene must find no subscriptions.
  ~Stage() {
    for (Actor& actor : actors_) {
      actor.client.send(encode({"RESET"}) + encode({"QUIT"}));
      if (!actor.blocked) actor.client.receive_until_closed();
    }
  }

  [[nodiscard]] const std::vector<Actor>& actors() const { return actors_; }

  // What each client has received.
  std::string play(std::string line) {
    const size_t number = kActorNames.find(line.at(0));
    Actor& speaker = actors_.at(number);
    for (size_t i = 0; i < actors_.size(); ++i) {
      substitute(line, std::string{'@', kActorNames[i]}, actors_[i].id);
    }
    std::string requests;
    for (const Args& request : requests_of(line.substr(2))) requests += encode(request);
    speaker.client.send(requests);
    speaker.blocked = line[1] == '&';
    if (speaker.blocked) {
      const auto is_blocked = [&] {
        return client_flags(observers_.at(number % 2), speaker.id).find('b') != std::string::npos;
      };
      return wait_until(is_blocked) ? "" : "it did not block";
    }
    // The speaker goes first, since the others must not ask before it is done.
    const std::string replies = collect(speaker);
    std::string heard;
    for (size_t i = 0; i < actors_.size(); ++i) {
      heard.append({'|', kActorNames[i], ' '}).append(i == number ? replies : "");
      if (!actors_[i].blocked) heard += collect(actors_[i]);
    }
    return heard;
  }

 private:
  // The reply to a PING follows all that was announced before it.
  static std::string collect(Actor& actor) {
    actor.client.send(encode({"PING", std::string(kEndOfLine)}));
    std::string heard;
    for (std::string reply; reply.find(kEndOfLine) == std::string::npos;) {
      heard += reply;
      reply = actor.client.receive();
    }
    return heard;
  }

  std::array<RedisClient, 2> observers_;
  std::vector<Actor> actors_;
};

}  // namespace

testing::AssertionResult plays_alike(std::array<uint16_t, 2> gateways, uint16_t redis, int protocol,
                                     std::string_view scene) {
  Stage ours(gateways, protocol);
  Stage theirs({redis, redis}, protocol);
  std::istringstream lines{std::string(scene)};
  for (std::string line; std::getline(lines >> std::ws, line);) {
    const std::string expected = theirs.play(line);
    std::string heard = ours.play(line);
    for (size_t i = 0; i < kActorNames.size(); ++i) {
      substitute(heard, ours.actors()[i].id, theirs.actors()[i].id);
    }
    if (heard != expected) {
      return testing::AssertionFailure()
             << "RESP" << protocol << ": " << line << "\n Fusee: " << testing::PrintToString(heard)
             << "\n Redis: " << testing::PrintToString(expected);
    }
  }
  return testing::AssertionSuccess();
}

}  // namespace fusee::test
