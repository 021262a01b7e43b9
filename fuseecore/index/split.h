#pragma once

#include <absl/functional/function_ref.h>

#include "fuseecore/index/directory.h"
#include "fuseecore/pool/operation_log.h"
#include "fuseecore/pool/reclaimer.h"

// Growing the index by one subtable while the rest of it stays in use.
//
// Invariant: a key's word is in the child before it leaves the parent, and nobody uses the child
// until every key has left. The parent's control word names the child throughout, and the slots
// show which keys have left, so anyone can carry on from wherever a splitter stopped.
namespace fusee {

// Returns once the subtable that `tag` had at `full.depth` has split, by this client's work or by
// another's. The caller must hold a Pin. Throws NeedsMemory.
void split_subtable(LogWriter& writer, Reclaimer& reclaimer, Directory& directory,
                    uint64_t attempt_id, uint32_t tag, Directory::Entry full);

// Carries out the split that the control word `locked` announces, from any point.
void complete_split(Batch& batch, absl::FunctionRef<uint64_t()> next_id, Address parent,
                    Word locked);

}  // namespace fusee
