#include "fuseecore/runtime/event_loop.h"

#include <uv.h>

#include <random>
#include <stdexcept>
#include <string>

namespace fusee {
namespace {

uint64_t fresh_seed() {
  std::random_device device;
  return uint64_t{device()} << 32 | device();
}

}  // namespace

struct EventLoop::Handles {
  uv_loop_t loop{};
  uv_timer_t timer{};
};

EventLoop::EventLoop() : Scheduler(fresh_seed()), handles_(std::make_unique<Handles>()) {
  if (const int error = uv_loop_init(&handles_->loop); error != 0) {
    throw std::runtime_error(std::string("cannot start the event loop: ") + uv_strerror(error));
  }
  uv_timer_init(&handles_->loop, &handles_->timer);
}

EventLoop::~EventLoop() {
  cancel_fibers();
  uv_close(reinterpret_cast<uv_handle_t*>(&handles_->timer), nullptr);
  uv_run(&handles_->loop, UV_RUN_NOWAIT);
  uv_loop_close(&handles_->loop);
}

void EventLoop::run(const std::function<void()>& main) {
  drive(main, [this] {
    poll();
    return true;
  });
}

void EventLoop::poll() {
  using std::chrono::milliseconds;
  milliseconds wait{0};
  if (!has_ready()) {
    const auto deadline = next_deadline();
    wait = deadline ? std::chrono::ceil<milliseconds>(*deadline - now()) : std::chrono::hours(1);
  }
  if (wait.count() <= 0) {
    uv_run(&handles_->loop, UV_RUN_NOWAIT);
    return;
  }
  // libuv may fire the timer just before it polls; stopping the loop keeps that poll from blocking.
  uv_update_time(&handles_->loop);
  uv_timer_start(
      &handles_->timer, [](uv_timer_t* timer) { uv_stop(timer->loop); }, wait.count(), 0);
  uv_run(&handles_->loop, UV_RUN_ONCE);
}

Micros EventLoop::now() const {
  return std::chrono::duration_cast<Micros>(std::chrono::steady_clock::now().time_since_epoch());
}

int64_t EventLoop::unix_ms() const {
  const auto since_epoch = std::chrono::system_clock::now().time_since_epoch();
  return std::chrono::duration_cast<std::chrono::milliseconds>(since_epoch).count();
}

uv_loop_s* EventLoop::uv() const {
  return &handles_->loop;
}

}  // namespace fusee
