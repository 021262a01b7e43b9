target_sources(fuseecore PRIVATE batch.cc block_stock.cc checkpoint.cc layout.cc object.cc
                                 operation_log.cc pool.cc pool_map.cc reclaimer.cc ring.cc slabs.cc
                                 traffic.cc)
