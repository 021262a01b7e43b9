target_sources(fuseecore PRIVATE connect.cc exporter.cc frames.cc link.cc link_set.cc
                                 node_server.cc shared_memory.cc shm_fabric.cc)
target_link_libraries(fuseecore PRIVATE absl::cleanup absl::inlined_vector)
target_sources(fuseecore PRIVATE sim_fabric.cc)

target_sources(fuseecore PRIVATE rdma/connection.cc rdma/ports.cc rdma/queue_pair.cc
                                 rdma/rdma_exporter.cc rdma/rdma_fabric.cc rdma/resources.cc)
