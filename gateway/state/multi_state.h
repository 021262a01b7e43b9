#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <vector>

#include "fuseecore/txn/transaction.h"

namespace fusee {

struct Command;

// A connection's MULTI block and watched keys.
struct MultiState {
  struct Queued {
    const Command* command = nullptr;
    std::vector<std::string> words;
  };

  bool open = false;
  bool spoiled = false;  // a command was refused, so EXEC will be
  std::vector<Queued> queue;
  size_t queued_bytes = 0;
  std::map<std::pair<uint32_t, std::string>, Watch> watches;  // by database and key
  size_t watched_bytes = 0;
};

}  // namespace fusee
