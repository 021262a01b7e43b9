target_sources(fuseecore PRIVATE seat_remains.cc index_repair.cc recovery.cc region_copy.cc)
