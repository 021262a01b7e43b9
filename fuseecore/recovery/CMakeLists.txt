target_sources(fuseecore PRIVATE dead_seat.cc index_repair.cc recovery.cc region_copy.cc)
