fusee_test(
  core_test
  SOURCES history.cc history_test.cc memory_test.cc round_trip_test.cc seeds.cc sim_cluster.cc
          simulation_test.cc transaction_test.cc tree_test.cc workload.cc
  LIBRARIES fuseecore fusee_block_service)
