#pragma once

#include <functional>
#include <vector>

#include "fuseecore/index/directory.h"
#include "fuseecore/index/index_cache.h"
#include "fuseecore/index/journal.h"
#include "fuseecore/pool/block_stock.h"
#include "fuseecore/pool/epochs.h"
#include "fuseecore/pool/operation_log.h"
#include "fuseecore/pool/reclaimer.h"
#include "fuseecore/tree/node_cache.h"
#include "fuseecore/tree/node_store.h"
#include "fuseecore/txn/catalog.h"
#include "fuseecore/txn/key_counter.h"
#include "fuseecore/txn/usage_meter.h"

namespace fusee {

// The state that all of one client's fibers share.
struct Core {
  Core(Scheduler& scheduler, Fabric& fabric, const PoolMap& map, Seat seat, const Tuning& tuning)
      : pool(scheduler, fabric, map, seat, tuning) {}

  Pool pool;
  Slabs slabs{pool.layout(), pool.geometry().block_bytes, pool.regions()};
  BlockStock stock{pool, slabs};
  OperationLog log{pool, slabs, stock};
  Reclaimer reclaimer{pool, slabs};
  Gate gate{pool};
  Directory directory{pool.layout().root_subtable()};
  IndexCache cache{pool};
  NodeCache node_cache{pool.mapped() ? 0 : pool.tuning().cached_tree_nodes};
  Journal journal;
  Catalog catalog;
  KeyCounter counter{catalog};
  CachePolicy policy;
  UsageMeter usage{pool, policy};
  // Trees and nodes that commits have unlinked, to be retired in the background.
  std::vector<Drop> drops;
  RemovalListener on_removal;
};

}  // namespace fusee
