#include "fuseecore/runtime/signals.h"

#include <uv.h>

#include <csignal>

namespace fusee {

StopSignal::StopSignal(EventLoop& loop) : changed_(loop) {
  const auto watch = [&](int number) {
    auto* handle = new uv_signal_t{};
    uv_signal_init(loop.uv(), handle);
    handle->data = this;
    uv_signal_start(
        handle, [](uv_signal_t* fired, int) { static_cast<StopSignal*>(fired->data)->trigger(); },
        number);
    return handle;
  };
  handles_ = {watch(SIGINT), watch(SIGTERM)};
}

StopSignal::~StopSignal() {
  for (uv_signal_t* handle : handles_) {
    uv_close(reinterpret_cast<uv_handle_t*>(handle),
             [](uv_handle_t* closed) { delete reinterpret_cast<uv_signal_t*>(closed); });
  }
}

void StopSignal::wait() {
  changed_.wait([this] { return triggered_; });
}

bool StopSignal::wait_for(Micros limit) {
  return changed_.wait_for(limit, [this] { return triggered_; });
}

void StopSignal::trigger() {
  triggered_ = true;
  changed_.notify_all();
}

}  // namespace fusee
