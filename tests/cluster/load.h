#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <list>
#include <string>
#include <thread>
#include <vector>

#include "tests/gateway/redis_client.h"

namespace fusee::test {

// Clients that keep each gateway busy, and fail the test at any reply that one Redis server could
// not have given. They count with INCR, move coins between purses and overwrite values.
class Load {
 public:
  // Called on the thread that will use the connection. Throws while the gateway is away.
  using Connect = std::function<RedisClient(int gateway)>;

  // Stores keys that are never touched again, then starts the clients.
  Load(int gateways, Connect connect);
  Load(const Load&) = delete;
  Load& operator=(const Load&) = delete;
  ~Load() { stop(); }

  // Whether this gateway's clients may be cut off or get errors. Wrong answers never pass.
  void excuse(int gateway, bool excused = true);
  // Returns once each client of the gateway has done some more rounds.
  void await_progress(int gateway);
  // Stops the clients, and checks through gateway 0 that every acknowledged write counts once.
  void verify();

 private:
  // The values that a counter may have: requests without an answer may have taken effect.
  struct Tally {
    int64_t certain = 0;
    int64_t possible = 0;
  };
  struct Worker {
    int gateway = 0;
    std::string name;
    std::atomic<bool> excused = false;
    std::atomic<uint64_t> rounds = 0;
    Tally own;
    Tally shared;
    std::thread thread;
  };

  void work(Worker& worker);
  static void play_round(Worker& worker, RedisClient& client, uint64_t random);
  void stop();

  Connect connect_;
  std::atomic<bool> stopping_ = false;
  std::list<Worker> workers_;
};

// How many of the keys that a Load stored give an error. Any other answer must be right.
int count_unreadable_keys(RedisClient& client);

}  // namespace fusee::test
