#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <random>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "tests/gateway/redis_client.h"

namespace fusee::test {

// A seeded sequence of requests over a few keys, valid and not, whose replies depend on neither
// timing nor chance. It ends by reading everything back.
std::vector<Args> random_commands(uint64_t seed, size_t count);

// Gives a word for a <name>, or nothing to leave it to random_commands.cc.
using WordDrawer = std::function<std::optional<std::string>(std::string_view, std::mt19937_64&)>;

// Requests of these shapes, in the notation of random_commands.cc.
std::vector<Args> random_requests(std::span<const std::string_view> shapes, WordDrawer own_words,
                                  uint64_t seed, size_t count);

}  // namespace fusee::test
