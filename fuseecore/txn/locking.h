#pragma once

#include <cstdint>
#include <vector>

#include "fuseecore/txn/workspace.h"

namespace fusee {

// Puts the attempt's intent in the key's slot, or in a slot for it if it is absent, and leaves in
// the entry's lookup what the slot held. On a full pool, an absent key that is not being put may be
// left unlocked, for the commit to validate.
//
// Invariant: an attempt that holds anything waits only for younger ones and for commits, which wait
// for nobody. So there is no deadlock, and the oldest transaction always finishes: one that gives
// way, by throwing Conflict, keeps its age.
void lock_key(Workspace& work, Entry& entry, uint64_t age);

// Locks most of the keys that exist, in a few round trips for all, and leaves the rest unknown.
// None may be held or observed yet. It gives way as lock_key() does.
void lock_together(Workspace& work, std::vector<Entry*> entries, uint64_t age);

}  // namespace fusee
