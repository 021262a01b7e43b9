#pragma once

#include <cstdint>
#include <vector>

#include "tests/gateway/redis_client.h"

namespace fusee::test {

// A seeded sequence of requests over a few keys, valid and not, whose replies depend on neither
// timing nor chance. It ends by reading everything back.
std::vector<Args> random_commands(uint64_t seed, size_t count);

}  // namespace fusee::test
