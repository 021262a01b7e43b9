#pragma once

#include "gateway/commands/call.h"

namespace fusee {

// Erases a key and announces that. False if it was absent.
inline bool delete_key(const Call& call, Key key) {
  if (!call.db().erase(key)) return false;
  call.notify(event_class::kGeneric, "del", key);
  return true;
}

}  // namespace fusee
