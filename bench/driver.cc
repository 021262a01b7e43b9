#include "bench/driver.h"

#include <array>
#include <cstdio>
#include <stdexcept>

#include "fuseecore/runtime/sync.h"

namespace fusee::bench {
namespace {

using std::chrono::milliseconds;
using std::chrono::nanoseconds;

constexpr double kZipfTheta = 0.99;
constexpr size_t kPairBytes = 1024;
constexpr size_t kNameBytes = 16;
constexpr uint32_t kLoadDepth = 64;
constexpr uint32_t kWarmBatch = 100;
constexpr milliseconds kStagePoll{1};

enum class Operation : uint8_t { insert, search, update, remove };
constexpr std::array kOperationNames{"insert", "search", "update", "delete"};

struct Mix {
  uint64_t write_percent = 0;
  Operation write = Operation::update;
};
// YCSB A to D.
constexpr std::array<Mix, 4> kMixes{{{50}, {5}, {0}, {5, Operation::insert}}};

// A key and its value, which starts with the key so that a search can be checked.
class Pair {
 public:
  void choose(uint64_t number) {
    for (size_t digit = kNameBytes; digit-- > 0; number /= 16) {
      value_[digit] = "0123456789abcdef"[number % 16];
    }
  }
  [[nodiscard]] Key key() const { return {0, value().substr(0, kNameBytes)}; }
  [[nodiscard]] std::string_view value() const { return value_; }

 private:
  std::string value_ = std::string(kPairBytes - kNameBytes, 'v');
};

class Driver {
 public:
  Driver(Stage& stage, const Actor& actor)
      : stage_(stage), experiment_(stage.experiment()), actor_(actor) {}

  void load() {
    uint32_t next = 0;
    in_fibers(kLoadDepth, [&](Pair& pair) {
      while (next < experiment_.keys) perform(Operation::insert, next++, pair);
    });
  }

  // On keys of its own, which are gone at the end.
  void measure_latency() {
    Pair pair;
    for (size_t index = 0; index < kOperationNames.size(); ++index) {
      Tally tally{.name = kOperationNames[index]};
      const uint64_t earlier_splits = actor_.client.stats().splits;
      actor_.fabric.begin({}, Micros::max());
      actor_.fabric.enlist();
      for (uint32_t repeat = 0; repeat < experiment_.repeats; ++repeat) {
        const nanoseconds began = actor_.now();
        perform(static_cast<Operation>(index), own_key(repeat), pair);
        tally.latencies_us.push_back(in_micros(actor_.now() - began));
      }
      tally.splits = actor_.client.stats().splits - earlier_splits;
      tally.verbs = actor_.fabric.end();
      stage_.report(index, tally);
    }
  }

  // A short run would otherwise measure mostly the filling of the index cache.
  void warm_cache() {
    if (!experiment_.cache || !actor_.client.suspends()) return;
    std::vector<Pair> pairs(kWarmBatch);
    std::vector<Key> keys;
    // The most popular come last, and so win their places.
    for (uint32_t left = std::min(experiment_.warm_keys, experiment_.keys); left > 0;) {
      for (keys.clear(); left > 0 && keys.size() < kWarmBatch;) {
        Pair& pair = pairs[keys.size()];
        pair.choose(key_of_rank(--left));
        keys.push_back(pair.key());
      }
      actor_.client.transact(keys, [&](Transaction& txn) {
        for (const Key& key : keys) {
          if (!txn.find(key)) throw std::runtime_error("the keys have not been loaded");
        }
      });
    }
  }

  // Runs from now to `until`, and counts what ends from `start` on.
  void run_workload(size_t position, Micros start, Micros until) {
    const char letter = experiment_.workloads[position];
    const Mix mix = kMixes.at(static_cast<size_t>(letter - 'A'));
    const nanoseconds measured = milliseconds(experiment_.measured_ms);
    Tally tally{.name = {letter}, .slices = std::vector<uint64_t>(experiment_.slices)};
    const ClientStats& stats = actor_.client.stats();
    std::pair seen{stats.conflicts, stats.splits};
    actor_.fabric.begin(start, until);
    in_fibers(experiment_.depth, [&](Pair& pair) {
      actor_.fabric.enlist();
      for (nanoseconds now = actor_.now(); now < until;) {
        perform_one_of(mix, pair);
        const nanoseconds began = std::exchange(now, actor_.now());
        const auto [conflicts, splits] = std::exchange(seen, {stats.conflicts, stats.splits});
        if (now < start || now >= until) continue;
        tally.latencies_us.push_back(in_micros(now - began));
        tally.conflicts += stats.conflicts - conflicts;
        tally.splits += stats.splits - splits;
        ++tally.slices[static_cast<size_t>((now - start) * experiment_.slices / measured)];
      }
    });
    tally.verbs = actor_.fabric.end();
    stage_.report(position, tally);
  }

 private:
  static float in_micros(nanoseconds time) {
    return std::chrono::duration<float, std::micro>(time).count();
  }

  // A permutation, as the factor is a larger prime. It spreads popular keys over the blocks.
  [[nodiscard]] uint64_t key_of_rank(uint64_t rank) const {
    return rank * 2'654'435'761 % experiment_.keys;
  }
  [[nodiscard]] uint64_t own_key(uint64_t number) const { return (actor_.id + 1) << 32 | number; }

  void perform_one_of(const Mix& mix, Pair& pair) {
    Scheduler& dice = actor_.scheduler;
    const Operation operation =
        dice.random() % 100 < mix.write_percent ? mix.write : Operation::search;
    perform(operation,
            operation == Operation::insert ? own_key(inserted_++)
                                           : key_of_rank(stage_.zipf().rank(dice.random())),
            pair);
  }

  void perform(Operation operation, uint64_t key, Pair& pair) {
    pair.choose(key);
    if (actor_.before_operation) actor_.before_operation();
    if (succeeds(operation, pair)) return;
    throw std::runtime_error(std::string(kOperationNames[static_cast<size_t>(operation)]) +
                             " gave a wrong answer for the key " + std::string(pair.key().name));
  }

  bool succeeds(Operation operation, const Pair& pair) {
    Client& client = actor_.client;
    if (operation == Operation::search) return client.search(pair.key()) == pair.value();
    if (operation == Operation::update) return client.update(pair.key(), pair.value());
    if (operation == Operation::insert) return client.insert(pair.key(), pair.value());
    return client.remove(pair.key());
  }

  // Where nothing suspends, more fibers would only take turns.
  void in_fibers(uint32_t count, const std::function<void(Pair&)>& body) {
    FiberGroup fibers(actor_.scheduler);
    for (uint32_t left = actor_.client.suspends() ? count : 1; left > 0; --left) {
      fibers.spawn([&] {
        Pair pair;
        stage_.guard([&] { body(pair); });
      });
    }
    fibers.join();
  }

  Stage& stage_;
  const Experiment& experiment_;
  const Actor& actor_;
  uint64_t inserted_ = 0;
};

}  // namespace

Stage::Stage(const Experiment& experiment)
    : experiment_(experiment), zipf_(experiment.keys, kZipfTheta) {}

Micros Stage::arrive(Scheduler& scheduler, size_t workload) {
  if (const std::scoped_lock lock(mutex_); ++arrivals_ % experiment_.clients == 0) {
    starts_.push_back(scheduler.now() + kStagePoll + milliseconds(experiment_.lead_in_ms));
    // For whoever means to do something to the cluster at a certain point of the run.
    std::printf("{\"start_us\": %lld}\n", static_cast<long long>(starts_.back().count()));
    std::fflush(stdout);
  }
  return await_start(scheduler, workload);
}

Micros Stage::await_start(Scheduler& scheduler, size_t workload) {
  for (;; scheduler.sleep(kStagePoll)) {
    const std::scoped_lock lock(mutex_);
    if (failure_) throw std::runtime_error("another client has failed");
    if (workload < starts_.size()) return starts_[workload];
  }
}

void Stage::report(size_t position, const Tally& tally) {
  const std::scoped_lock lock(mutex_);
  tallies_.resize(std::max(tallies_.size(), position + 1));
  Tally& sum = tallies_[position];
  sum.name = tally.name;
  sum.latencies_us.insert(sum.latencies_us.end(), tally.latencies_us.begin(),
                          tally.latencies_us.end());
  sum.slices.resize(tally.slices.size());
  for (size_t slice = 0; slice < sum.slices.size(); ++slice) {
    sum.slices[slice] += tally.slices[slice];
  }
  sum.conflicts += tally.conflicts;
  sum.splits += tally.splits;
  sum.verbs.add(tally.verbs);
}

void Stage::guard(const std::function<void()>& client) {
  try {
    client();
  } catch (const std::exception&) {
    const std::scoped_lock lock(mutex_);
    if (!failure_) failure_ = std::current_exception();
  }
}

Tallies Stage::results() {
  const std::scoped_lock lock(mutex_);
  if (failure_) std::rethrow_exception(failure_);
  return std::move(tallies_);
}

void play(Stage& stage, const Actor& actor) {
  const Experiment& experiment = stage.experiment();
  Driver driver(stage, actor);
  if (experiment.kind == Experiment::Kind::load) return driver.load();
  if (experiment.kind == Experiment::Kind::latency) return driver.measure_latency();
  driver.warm_cache();
  for (size_t position = 0; position < experiment.workloads.size(); ++position) {
    const Micros start = stage.arrive(actor.scheduler, position);
    driver.run_workload(position, start, start + milliseconds(experiment.measured_ms));
  }
}

void play_guest(Stage& stage, const Actor& actor, Micros start, Micros until) {
  Driver(stage, actor).run_workload(0, start, until);
}

}  // namespace fusee::bench
