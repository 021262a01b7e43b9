#pragma once

#include <atomic>
#include <cstdint>
#include <deque>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <vector>

#include "fuseecore/runtime/doorbell.h"
#include "fuseecore/runtime/signals.h"

namespace fusee {

struct Counters;

enum class Entrance : uint8_t { plain, encrypted, unix_socket };

// The threads of one gateway process. Each is a member of the cluster with a client of its own,
// and meets the others in the pool and on the bus as it would any gateway. All that they share is
// here: the first thread accepts the connections and deals them out, and they stop together.
class Team {
 public:
  struct Arrival {
    Descriptor socket;
    Entrance entrance{};
  };

  explicit Team(size_t threads) : places_(threads) {}

  [[nodiscard]] size_t size() const { return places_.size(); }

  // Runs body(number) on each thread, the first being the caller's. When one ends, all are told to
  // stop. Rethrows the first failure.
  void run(const std::function<void(size_t thread)>& body);
  [[nodiscard]] bool has_failed() const { return failed_; }
  // Ties a thread's signal to the others': whichever is triggered triggers all.
  void share_stop(size_t thread, EventLoop& loop, StopSignal& stop);

  void note_serving(size_t thread, uint64_t member_id);
  // The others join after the first thread, which has by then found the ports free and stored the
  // settings. These two return false if the team stops first.
  [[nodiscard]] bool await_first_serving(size_t thread, EventLoop& loop) {
    return await_serving(thread, loop, 1);
  }
  [[nodiscard]] bool await_all_serving(EventLoop& loop) { return await_serving(0, loop, size()); }
  // Of the threads that serve.
  [[nodiscard]] std::vector<uint64_t> member_ids() const;

  void post_counters(size_t thread, std::shared_ptr<const Counters> counters);
  [[nodiscard]] std::vector<std::shared_ptr<const Counters>> counters_of_others(
      size_t thread) const;

  // For the first thread: counts a new client for the thread that has the fewest. Nothing if they
  // have `max_clients` together.
  [[nodiscard]] std::optional<size_t> choose_thread(uint64_t max_clients);
  void note_departure(size_t thread) { --places_[thread].clients; }
  void hand_over(size_t thread, Arrival arrival);
  // For the other threads. Empty once the team stops.
  [[nodiscard]] std::vector<Arrival> await_arrivals(size_t thread, EventLoop& loop);

 private:
  struct Place {
    std::atomic<uint64_t> clients = 0;
    Doorbell news;
    Doorbell stop;
    std::optional<uint64_t> member_id;
    std::vector<Arrival> arrivals;
    std::shared_ptr<const Counters> counters;
  };

  void stop();
  bool await_serving(size_t thread, EventLoop& loop, size_t count);

  std::deque<Place> places_;
  mutable std::mutex mutex_;  // for the places' ids, arrivals and counters
  std::atomic<bool> stopping_ = false;
  std::atomic<bool> failed_ = false;
  size_t last_chosen_ = 0;
};

}  // namespace fusee
