#pragma once

#include <span>
#include <string_view>
#include <vector>

#include "tests/gateway/redis_client.h"

namespace fusee::test {

// Hand-picked requests, one per line or semicolon, for a server that starts empty.
struct Transcript {
  std::string_view name;
  std::string_view text;

  [[nodiscard]] std::vector<Args> requests() const;
};

std::span<const Transcript> transcripts();

}  // namespace fusee::test
