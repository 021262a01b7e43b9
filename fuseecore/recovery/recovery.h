#pragma once

#include <span>

#include "fuseecore/pool/batch.h"

namespace fusee {

// Settles everything that the seats' dead holders left half done, and frees the seats. Their
// blocks are then there to be adopted.
//
// Invariant: it runs during a pause, after the live clients have mended their own rounds, and the
// pause lasts until it has run to its end. It can be cut off anywhere and run again by anyone.
void recover_seats(Batch& batch, std::span<const Seat> seats);

}  // namespace fusee
