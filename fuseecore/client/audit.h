#pragma once

#include "fuseecore/client/audit_report.h"
#include "fuseecore/pool/pool.h"

namespace fusee {

// Reads a whole pool that nobody is writing to, and checks that the replicas agree, that every key
// is where a lookup finds it and is there once, and that every object is reachable or free.
AuditReport audit(Pool& pool);

}  // namespace fusee
