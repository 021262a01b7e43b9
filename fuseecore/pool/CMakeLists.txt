target_sources(fuseecore PRIVATE pool_map.cc)
target_sources(fuseecore PRIVATE ring.cc)
