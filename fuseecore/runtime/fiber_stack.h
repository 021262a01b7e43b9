#pragma once

namespace fusee {

struct Fiber;

// Gives back the pages that a suspended fiber has touched below its present depth.
void trim_stack(Fiber& fiber);

}  // namespace fusee
