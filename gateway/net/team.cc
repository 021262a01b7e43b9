#include "gateway/net/team.h"

#include <exception>
#include <thread>

#include "fuseecore/runtime/log.h"

namespace fusee {

void Team::run(const std::function<void(size_t thread)>& body) {
  std::exception_ptr failure;
  const auto take_part = [&](const std::function<void()>& part) {
    try {
      part();
    } catch (const std::exception& error) {
      // Another thread may end the process before this one is joined.
      if (size() > 1) log_warning(error.what());
      if (!failed_.exchange(true)) failure = std::current_exception();
    }
    stop();
  };
  std::vector<std::jthread> others;
  take_part([&] {
    for (size_t thread = 1; thread < size(); ++thread) {
      others.emplace_back([&, thread] { take_part([&] { body(thread); }); });
    }
    body(0);
  });
  others.clear();
  if (failure) std::rethrow_exception(failure);
}

void Team::stop() {
  if (stopping_.exchange(true)) return;
  for (Place& place : places_) {
    place.stop.ring();
    place.news.ring();
  }
}

void Team::share_stop(size_t thread, EventLoop& loop, StopSignal& stop) {
  loop.spawn([this, &stop] {
    stop.wait();
    this->stop();
  });
  loop.spawn([this, thread, &loop, &stop] {
    while (!stopping_) places_[thread].stop.wait(loop);
    stop.trigger();
  });
}

void Team::note_serving(size_t thread, uint64_t member_id) {
  const std::scoped_lock lock(mutex_);
  places_[thread].member_id = member_id;
  for (Place& place : places_) place.news.ring();
}

bool Team::await_serving(size_t thread, EventLoop& loop, size_t count) {
  while (!stopping_ && member_ids().size() < count) places_[thread].news.wait(loop);
  return !stopping_;
}

std::vector<uint64_t> Team::member_ids() const {
  const std::scoped_lock lock(mutex_);
  std::vector<uint64_t> ids;
  for (const Place& place : places_) {
    if (place.member_id) ids.push_back(*place.member_id);
  }
  return ids;
}

void Team::post_counters(size_t thread, std::shared_ptr<const Counters> counters) {
  const std::scoped_lock lock(mutex_);
  places_[thread].counters = std::move(counters);
}

std::vector<std::shared_ptr<const Counters>> Team::counters_of_others(size_t thread) const {
  const std::scoped_lock lock(mutex_);
  std::vector<std::shared_ptr<const Counters>> posted;
  for (const Place& place : places_) {
    if (place.counters && &place != &places_[thread]) posted.push_back(place.counters);
  }
  return posted;
}

// Threads with equally few take turns, which spreads short connections too.
std::optional<size_t> Team::choose_thread(uint64_t max_clients) {
  uint64_t total = 0;
  uint64_t fewest = UINT64_MAX;
  for (size_t step = 1, previous = last_chosen_; step <= size(); ++step) {
    const size_t thread = (previous + step) % size();
    const uint64_t clients = places_[thread].clients;
    total += clients;
    if (clients >= fewest) continue;
    fewest = clients;
    last_chosen_ = thread;
  }
  if (total >= max_clients) return std::nullopt;
  ++places_[last_chosen_].clients;
  return last_chosen_;
}

void Team::hand_over(size_t thread, Arrival arrival) {
  const std::scoped_lock lock(mutex_);
  places_[thread].arrivals.push_back(std::move(arrival));
  places_[thread].news.ring();
}

std::vector<Team::Arrival> Team::await_arrivals(size_t thread, EventLoop& loop) {
  Place& place = places_[thread];
  for (; !stopping_; place.news.wait(loop)) {
    const std::scoped_lock lock(mutex_);
    if (!place.arrivals.empty()) return std::exchange(place.arrivals, {});
  }
  return {};
}

}  // namespace fusee
