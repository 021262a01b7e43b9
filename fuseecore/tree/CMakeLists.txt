target_sources(fuseecore PRIVATE byte_tree.cc node_store.cc)
