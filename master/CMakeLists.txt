add_library(fusee_master STATIC cluster_state.cc liveness.cc master.cc placement.cc problems.cc
                                server.cc state_file.cc state_store.cc steps.cc)
target_link_libraries(fusee_master PUBLIC fuseecore PRIVATE nlohmann_json::nlohmann_json)

# Apart, so that only fusee-master loads libcurl.
add_library(fusee_etcd STATIC etcd/candidate.cc etcd/client.cc etcd/election.cc etcd/store.cc)
target_link_libraries(fusee_etcd PUBLIC fusee_master
                      PRIVATE absl::strings PkgConfig::curl nlohmann_json::nlohmann_json)

add_executable(fusee-master main.cc)
target_link_libraries(fusee-master PRIVATE fusee_etcd CLI11::CLI11)

add_executable(fusee cli/check.cc cli/cluster_dir.cc cli/drain.cc cli/file_tools.cc cli/main.cc
                     cli/status.cc cli/supervisor.cc cli/target.cc cli/up.cc)
target_link_libraries(fusee PRIVATE fusee_master CLI11::CLI11 nlohmann_json::nlohmann_json)
add_dependencies(fusee fusee-gateway fusee-master fusee-memnode)
