// Blocked clients and subscribers on simulated gateways, under seeded faults.

#include <gtest/gtest.h>

#include <algorithm>
#include <deque>
#include <set>

#include "tests/gateway/simulation_test/sim_service.h"

namespace fusee::test {
namespace {

// Jobs go from "todo" to a list of their worker's, and most of them from there to "done".
class SimQueue {
 public:
  SimQueue(SimService& service, bool with_faults)
      : service_(service), dice_(service.simulation()), with_faults_(with_faults) {
    for (uint64_t left = 2 + dice_.below(4); left > 0; --left) {
      workers_.emplace_back(service, "taken" + std::to_string(left));
    }
  }

  void run() {
    FiberGroup working(dice_);
    for (Worker& worker : workers_) working.spawn([&] { work(worker); });
    in_parallel(dice_, 1 + dice_.below(2), [&](size_t /*producer*/) {
      for (SimClient client(service_); jobs_.size() < 30; service_.dawdle()) {
        dice_.one_in(6) ? check_lists(client) : produce(client);
        if (with_faults_ && dice_.one_in(10)) {
          workers_[dice_.below(workers_.size())].client.hang_up();
        }
      }
    });
    service_.heal();
    SimClient auditor(service_);
    await_empty_queue(auditor);
    if (!with_faults_) {
      service_.expect_soon("every job is delivered", [&] {
        return std::ranges::none_of(jobs_, [](const Job& job) { return job.taker == nullptr; });
      });
    }
    closed_ = true;
    for (Worker& worker : workers_) worker.client.hang_up();
    working.join();
    check_lists(auditor);
    workers_.clear();
  }

 private:
  struct Worker {
    Worker(SimService& service, std::string own_list)
        : client(service), list(std::move(own_list)) {}

    SimClient client;
    std::string list;
    size_t unanswered = 0;  // each may have moved a job
  };

  // What clients were told.
  struct Job {
    bool pushed = false;
    const Worker* taker = nullptr;
    bool finished = false;
  };

  void produce(SimClient& client) {
    const size_t first = jobs_.size();
    const size_t end = first + 1 + dice_.below(3);
    jobs_.resize(end);
    std::vector<Args> pushes;
    Args script{"EVAL", "return redis.call('RPUSH', KEYS[1], unpack(ARGV))", "1", "todo"};
    for (size_t job = first; job < end; ++job) {
      pushes.push_back({"RPUSH", "todo", std::to_string(job)});
      script.push_back(std::to_string(job));
    }
    const std::vector<std::vector<Args>> ways{pushes, in_block(pushes), {script}};
    if (!client.call(ways[dice_.below(ways.size())])) return;
    for (size_t job = first; job < end; ++job) jobs_[job].pushed = true;
    // Otherwise the next push would make up for a lost wake-up.
    if (!with_faults_) await_empty_queue(client);
  }

  void await_empty_queue(SimClient& client) {
    service_.expect_soon("the waiters take every job", [&] {
      return integer_of(client.insist({{"LLEN", "todo"}})) == 0;
    });
  }

  void work(Worker& worker) {
    for (; !closed_; service_.dawdle()) {
      const char* timeout = with_faults_ && dice_.one_in(3) ? "0.002" : "0";
      const auto reply =
          worker.client.call({{"BLMOVE", "todo", worker.list, "LEFT", "RIGHT", timeout}});
      if (!reply) {
        ++worker.unanswered;
      } else if (*reply == kSimNilArray) {
        ++service_.probes["wait timed out"];
      } else {
        take(worker, text_of(*reply));
      }
    }
  }

  void take(Worker& worker, const std::string& name) {
    Job& job = jobs_.at(std::stoul(name));
    EXPECT_EQ(std::exchange(job.taker, &worker), nullptr) << "job " << name << " came twice";
    ++service_.probes["job delivered"];
    if (dice_.one_in(4)) return;
    const auto reply =
        worker.client.call(in_block({{"LREM", worker.list, "1", name}, {"RPUSH", "done", name}}));
    if (!reply) return;
    EXPECT_EQ(numbers_in(*reply).at(0), 1) << "job " << name << " was not in its worker's list";
    job.finished = true;
  }

  void check_lists(SimClient& client) {
    const std::deque<Job> known = jobs_;
    std::vector<Args> reads{{"LRANGE", "todo", "0", "-1"}, {"LRANGE", "done", "0", "-1"}};
    for (const Worker& worker : workers_) reads.push_back({"LRANGE", worker.list, "0", "-1"});
    const Args lists = elements_of(client.insist(in_block(reads)));
    std::map<size_t, std::string> places;
    for (size_t list = 0; list < reads.size(); ++list) {
      for (const int64_t job : numbers_in(lists.at(list))) {
        EXPECT_TRUE(places.emplace(job, reads[list][1]).second) << "job " << job << " is doubled";
      }
    }
    std::map<std::string, size_t> undelivered;
    for (size_t number = 0; number < known.size(); ++number) {
      const Job& job = known[number];
      const std::string& place = places[number];
      EXPECT_FALSE(job.pushed && place.empty()) << "job " << number << " has vanished";
      if (job.taker == nullptr) {
        ++undelivered[place];
      } else if (place != "done") {
        EXPECT_EQ(place, job.finished ? "done" : job.taker->list) << "job " << number;
      }
    }
    if (!closed_) return;
    for (const Worker& worker : workers_) {
      EXPECT_LE(undelivered[worker.list], worker.unanswered) << worker.list;
      service_.probes["job moved but not delivered"] += undelivered[worker.list];
    }
  }

  SimService& service_;
  Simulation& dice_;
  const bool with_faults_;
  std::deque<Worker> workers_;
  std::deque<Job> jobs_;
  bool closed_ = false;
};

uint64_t run_queue(uint64_t seed, bool with_faults, Probes& probes) {
  SimService service(hostile_options(seed), probes);
  service.run([&] {
    if (with_faults) service.begin_faults();
    SimQueue(service, with_faults).run();
  });
  return service.digest();
}

TEST(SimulatedGateways, NoJobIsDeliveredTwiceOrVanishes) {
  Probes probes;
  if (!for_each_seed(60, [&](uint64_t seed) { run_queue(seed, true, probes); })) return;
  expect_reached(probes, {"job delivered", "job moved but not delivered", "blocked wait",
                          "wait timed out", "bus topic round", "bus link cut", "bus gap",
                          "conflict", "locking", "gateway crash", "gateway freeze", "node crash",
                          "master crash", "dead intent committed", "dead intent aborted"});
}

TEST(SimulatedGateways, WithoutFaultsNoWaiterNeedsARecheck) {
  Probes probes;
  if (!for_each_seed(20, [&](uint64_t seed) { run_queue(seed, false, probes); })) return;
  expect_reached(probes, {"job delivered", "blocked wait", "bus topic round"});
}

TEST(SimulatedGateways, ASeedReplaysItsJobs) {
  Probes first;
  Probes second;
  EXPECT_EQ(run_queue(3, true, first), run_queue(3, true, second));
  EXPECT_EQ(first, second);
}

// Each write makes a new key, and the key's name is published by the write or as its event.
class SimNews {
 public:
  SimNews(SimService& service, bool as_events)
      : service_(service), channel_(as_events ? kEventChannel : "news") {
    if (as_events) find_setting("notify-keyspace-events")->set(service.settings, "E$");
  }

  void write(SimClient& client) {
    const size_t number = next_++;
    const std::string key = std::to_string(number);
    std::vector<Args> requests{{"SET", key, "1"}};
    if (channel_ != kEventChannel) {
      const char* script = "redis.call('PUBLISH', 'news', KEYS[1]) redis.call('SET', KEYS[1], 1)";
      requests = number % 2 == 0 ? in_block({{"PUBLISH", "news", key}, requests[0]})
                                 : std::vector<Args>{{"EVAL", script, "1", key}};
    }
    under_way_.insert(number);
    client.call(requests);
    under_way_.erase(number);
  }

  // A key that appears after the subscription must be heard of, even if its write began before.
  void listen() {
    SimClient subscriber(service_);
    SimClient reader(service_);
    const size_t first = under_way_.empty() ? next_ : *under_way_.begin();
    const size_t first_later = next_;
    if (!subscriber.call({{"SUBSCRIBE", channel_}})) return;
    const size_t end = next_ + 3;
    const std::set<size_t> before = present(reader, first, end);
    service_.expect_soon("the writes end", [&] {
      return next_ >= end && (under_way_.empty() || *under_way_.begin() >= end);
    });
    const std::multiset<size_t> heard_early = heard_by(subscriber);
    const std::set<size_t> after = present(reader, first, end);
    for (size_t key = first; key < end; ++key) {
      EXPECT_LE(heard_early.count(key), after.count(key)) << "key " << key;
      if (before.contains(key) || !after.contains(key)) continue;
      service_.expect_soon("a subscriber hears of a write, or is disconnected", [&] {
        return !subscriber.is_connected() || heard_by(subscriber).contains(key);
      });
      if (!subscriber.is_connected()) {
        ++service_.probes["subscriber disconnected"];
      } else if (key < first_later) {
        ++service_.probes["subscribed during a write"];
      }
    }
  }

 private:
  static constexpr const char* kEventChannel = "__keyevent@0__:set";

  static std::set<size_t> present(SimClient& reader, size_t first, size_t end) {
    Args request{"MGET"};
    for (size_t key = first; key < end; ++key) request.push_back(std::to_string(key));
    std::set<size_t> keys;
    for (size_t key = first; const int64_t value : numbers_in(reader.insist({request}))) {
      if (value != 0) keys.insert(key);
      ++key;
    }
    return keys;
  }

  static std::multiset<size_t> heard_by(const SimClient& subscriber) {
    std::multiset<size_t> keys;
    for (const std::string& message : subscriber.pushes()) {
      keys.insert(std::stoul(text_of(elements_of(message).at(2))));
    }
    return keys;
  }

  SimService& service_;
  std::string channel_;
  size_t next_ = 0;
  std::set<size_t> under_way_;
};

void run_news(uint64_t seed, Probes& probes) {
  SimService service(hostile_options(seed), probes);
  SimNews news(service, service.simulation().one_in(2));
  service.run([&] {
    service.begin_faults();
    int subscriptions = 8;
    in_parallel(service.simulation(), 3, [&](size_t role) {
      for (SimClient client(service); subscriptions > 0; service.dawdle()) {
        role == 0 ? news.listen() : news.write(client);
        if (role == 0) --subscriptions;
      }
    });
    service.heal();
  });
}

TEST(SimulatedGateways, ASubscriberHearsOfEveryLaterCommitOrIsDisconnected) {
  Probes probes;
  if (!for_each_seed(40, [&](uint64_t seed) { run_news(seed, probes); })) return;
  expect_reached(probes, {"subscribed during a write", "subscriber disconnected",
                          "bus topic publish", "bus link cut", "gateway crash"});
}

}  // namespace
}  // namespace fusee::test
