#include "fuseecore/runtime/watcher.h"

#include <uv.h>

#include "fuseecore/runtime/descriptor.h"

namespace fusee {

Watcher::Watcher(EventLoop& loop, int descriptor) : loop_(loop), handle_(new uv_poll_t{}) {
  if (const int error = uv_poll_init(loop.uv(), handle_, descriptor); error != 0) {
    delete handle_;
    throw_system_error("cannot watch a descriptor", -error);
  }
  handle_->data = this;
}

Watcher::~Watcher() {
  uv_close(reinterpret_cast<uv_handle_t*>(handle_),
           [](uv_handle_t* handle) { delete reinterpret_cast<uv_poll_t*>(handle); });
}

bool Watcher::wait(bool readable, bool writable, std::optional<Micros> deadline) {
  const auto done = [&] {
    return interrupted_ || nudged_ || (readable && input_.ready) || (writable && output_.ready);
  };
  const auto enlist = [&](Fiber* fiber) {
    if (readable) input_.waiter = fiber;
    if (writable) output_.waiter = fiber;
    sleeper_ = fiber;
  };
  for (bool in_time = true; !done();) {
    if (!in_time) return false;
    arm(armed_ | (readable ? UV_READABLE : 0) | (writable ? UV_WRITABLE : 0));
    enlist(loop_.current());
    if (deadline) {
      in_time = loop_.park_for(*deadline - loop_.now());
    } else {
      loop_.park();
    }
    enlist(nullptr);
  }
  nudged_ = false;
  return true;
}

void Watcher::nudge() {
  nudged_ = true;
  if (sleeper_ != nullptr) loop_.wake(sleeper_);
}

void Watcher::interrupt() {
  interrupted_ = true;
  arm(0);
  for (Fiber* waiter : {input_.waiter, output_.waiter, sleeper_}) {
    if (waiter != nullptr) loop_.wake(waiter);
  }
}

bool Watcher::known_drained() const {
  return !input_.ready && (armed_ & UV_READABLE) != 0;
}

void Watcher::arm(int events) {
  if (events == armed_) return;
  armed_ = events;
  // With no events, this stops the handle.
  uv_poll_start(handle_, events, [](uv_poll_t* handle, int status, int fired) {
    static_cast<Watcher*>(handle->data)->on_events(status, fired);
  });
}

void Watcher::on_events(int status, int events) {
  if (status < 0) {
    // libuv has stopped the handle. The next system call reports the error.
    armed_ = 0;
    events = UV_READABLE | UV_WRITABLE;
  }
  int wanted = armed_;
  const auto deliver = [&](Direction& direction, int event) {
    if ((events & event) == 0) return;
    if (direction.waiter != nullptr) {
      loop_.wake(direction.waiter);
    } else if (direction.ready) {
      wanted &= ~event;
    }
    direction.ready = true;
  };
  deliver(input_, UV_READABLE);
  deliver(output_, UV_WRITABLE);
  arm(wanted);
}

}  // namespace fusee
