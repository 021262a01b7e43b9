fusee_test(
  core_test
  SOURCES cache_test.cc chaos.cc failure_simulation_test.cc history.cc history_test.cc managed_cluster.cc
          memory_test.cc round_trip_test.cc seeds.cc sim_cluster.cc sim_control.cc
          simulation_test.cc transaction_test.cc tree_test.cc workload.cc
  LIBRARIES fuseecore fusee_block_service fusee_master)
