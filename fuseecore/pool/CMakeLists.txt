target_sources(fuseecore PRIVATE pool_map.cc)
