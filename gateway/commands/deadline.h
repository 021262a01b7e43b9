#pragma once

#include <fmt/core.h>

#include <cstdint>

#include "gateway/commands/deletion.h"

namespace fusee {

// How a command's argument gives a time.
struct TimeForm {
  int64_t unit_ms = 1;
  bool from_now = false;

  bool operator==(const TimeForm&) const = default;
};

inline constexpr TimeForm kSeconds{1000, true};
inline constexpr TimeForm kMilliseconds{1, true};
inline constexpr TimeForm kUnixSeconds{1000, false};
inline constexpr TimeForm kUnixMilliseconds{1, false};

[[noreturn]] inline void refuse_expire_time(const Call& call) {
  throw CommandError(fmt::format(errors::kExpireTime, call.command().name));
}

// Unix milliseconds, perhaps in the past. Overflow ends the command.
inline int64_t to_deadline(const Call& call, int64_t amount, TimeForm form) {
  int64_t deadline_ms = 0;
  if (__builtin_mul_overflow(amount, form.unit_ms, &deadline_ms) ||
      (form.from_now && __builtin_add_overflow(deadline_ms, call.db().now_ms(), &deadline_ms))) {
    refuse_expire_time(call);
  }
  return deadline_ms;
}

// Gives a key its deadline, or deletes it if that has come.
inline void expire_at(const Call& call, Key key, int64_t deadline_ms) {
  if (deadline_ms <= call.db().now_ms()) {
    delete_key(call, key);
  } else {
    call.db().set_deadline(key, deadline_ms);
    call.notify(event_class::kGeneric, "expire", key);
  }
}

// False if the key, which holds `value`, had none.
inline bool remove_deadline(const Call& call, Key key, const Value& value) {
  if (value.deadline_ms == kNoDeadline) return false;
  call.db().set_deadline(key, kNoDeadline);
  call.notify(event_class::kGeneric, "persist", key);
  return true;
}

}  // namespace fusee
