#pragma once

#include <cstdint>
#include <functional>
#include <initializer_list>
#include <map>
#include <string>

#include "fuseecore/client/stats.h"

namespace fusee::test {

// Runs seeds until one fails: the first `count`, scaled(), or those that FUSEE_SEEDS=FIRST:COUNT
// names. True if at least `count` have passed.
bool for_each_seed(uint64_t count, const std::function<void(uint64_t)>& run);

// How often each rare path was taken.
using Probes = std::map<std::string, uint64_t>;

void add_probes(Probes& probes, const ClientStats& stats);
void expect_reached(const Probes& probes, std::initializer_list<const char*> names);

}  // namespace fusee::test
