#pragma once

#include <span>
#include <string_view>

namespace fusee::test {

// Hand-picked requests, one per line or semicolon, for a server that starts empty.
struct Transcript {
  std::string_view name;
  std::string_view text;
};

std::span<const Transcript> transcripts();

}  // namespace fusee::test
