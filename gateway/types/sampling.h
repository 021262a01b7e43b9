#pragma once

#include <cstdint>
#include <vector>

#include "gateway/types/member_map.h"

// Members picked at random, each as likely as any other.
namespace fusee {

class Scheduler;

// `count` different ranks below `size`, in descending order, so that they can be erased in turn.
[[nodiscard]] std::vector<uint64_t> distinct_ranks(Scheduler& dice, uint64_t size, uint64_t count);

// A negative `count` asks for exactly that many picks, and allows repeats.
[[nodiscard]] uint64_t sample_size(const MemberMap& members, int64_t count);
// Reads sample_size() members.
void sample(Scheduler& dice, const MemberMap& members, int64_t count, Element::Reader read);

}  // namespace fusee
