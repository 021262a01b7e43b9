#pragma once

#include <absl/functional/function_ref.h>

#include "fuseecore/pool/batch.h"

// Giving regions new replicas while clients write to them.
//
// Invariant: a byte of the target differs from the primary's only if some client has noted its page
// as dirty. One client copies the bulk; then, in a pause, each copies its dirty pages again.
namespace fusee {

// Copies what is in use of every region that has a copy under way. False if `cancelled` held first.
bool copy_bulk(Batch& batch, absl::FunctionRef<bool()> cancelled);

void copy_dirty_pages(Batch& batch);

}  // namespace fusee
