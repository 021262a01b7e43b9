fusee_test(
  core_test
  SOURCES history.cc history_test.cc sim_cluster.cc simulation_test.cc workload.cc
  LIBRARIES fuseecore fusee_block_service)
