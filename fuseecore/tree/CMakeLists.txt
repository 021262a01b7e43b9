target_sources(fuseecore PRIVATE byte_tree.cc forest.cc item_node.cc node_store.cc path.cc tree.cc)
