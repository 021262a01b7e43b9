#pragma once

#include <cstdint>

namespace fusee::test {

// The first of `count` consecutive free loopback ports. No other test is given them while this
// process lives, and they lie below the range that the kernel uses for outgoing connections.
uint16_t free_ports(int count = 1);

}  // namespace fusee::test
