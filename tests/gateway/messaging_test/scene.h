#pragma once

#include <gtest/gtest.h>

#include <array>
#include <cstdint>
#include <string_view>

namespace fusee::test {

// Plays a scene with the clients a, b, c and d on Fusee and on Redis, and compares all that each
// client receives after each line. On Fusee, a and c use the first gateway, b and d the second.
//
//   a SET k v; GET k    a sends a pipeline
//   a& BLPOP k 0        a sends a pipeline, and the line ends once a is blocked
//   a.                  a is no longer blocked, or soon will not be
//
// "@a" stands for a's id. The clients start in `protocol`, and the servers start empty.
testing::AssertionResult plays_alike(std::array<uint16_t, 2> gateways, uint16_t redis, int protocol,
                                     std::string_view scene);

}  // namespace fusee::test
