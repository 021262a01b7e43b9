#pragma once

#include "fuseecore/client/client.h"
#include "fuseecore/client/housekeeper.h"

// Reading every key as it was at one instant, while writes go on.
//
// Invariant: objects never change, so the index's words at a barrier name the whole pool of that
// instant, for as long as none of its objects is reused. The reader's epoch word says so to all
// owners, and recovery clears it if the reader dies.
namespace fusee {

// Client::read_frozen documents it.
void read_frozen_pool(Core& core, Runner& runner, Housekeeper& housekeeper, Client::Body at_start,
                      Client::FrozenVisitor visit);

}  // namespace fusee
