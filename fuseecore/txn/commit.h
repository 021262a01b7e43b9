#pragma once

#include "fuseecore/txn/workspace.h"

// Ending an attempt.
//
// Invariant: a committed attempt has one instant at which every key it observed was as it saw it
// and every key it writes was closed to others.
//  - One key: the instant is its read, or the end of its SNAPSHOT round.
//  - Several keys: intents close the written keys; then the observed slots, whose words never
//    repeat, are seen unchanged. One replicated record decides, and only then do the intents become
//    plain words.
namespace fusee {

// `lock_age` is zero unless the attempt has locked the keys that it observed. Throws Conflict,
// IndexGrew or NeedsMemory, after which the attempt must be aborted.
void commit(Workspace& work, uint64_t lock_age);

// Whether the keys that the attempt has observed were all as it saw them at one instant.
[[nodiscard]] bool view_is_consistent(Workspace& work);

void abort(Workspace& work);

}  // namespace fusee
