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

  // A command of the block that runs after the commit.
  struct Deferred {
    size_t index = 0;         // in the queue
    size_t reply_offset = 0;  // from the start of EXEC's reply
    uint32_t db = 0;
  };

  bool open = false;
  bool spoiled = false;  // a command was refused, so EXEC will be
  std::vector<Queued> queue;
  size_t queued_bytes = 0;
  std::map<std::pair<uint32_t, std::string>, Watch> watches;  // by database and key
  size_t watched_bytes = 0;

  // What the last attempt at EXEC has left to do.
  std::vector<Deferred> deferred;
  uint32_t final_db = 0;
};

}  // namespace fusee
