add_library(fuseecore STATIC)
target_include_directories(fuseecore PUBLIC ${PROJECT_SOURCE_DIR})
target_compile_definitions(fuseecore PUBLIC FUSEE_VERSION="${PROJECT_VERSION}")
target_link_libraries(
  fuseecore
  PUBLIC absl::function_ref absl::flat_hash_map absl::flat_hash_set absl::inlined_vector
         fmt::fmt PkgConfig::uv
  PRIVATE Boost::context nlohmann_json::nlohmann_json OpenSSL::Crypto PkgConfig::rdma
          PkgConfig::xxhash spdlog::spdlog Threads::Threads)

foreach(part runtime fabric cluster pool index tree txn recovery client)
  add_subdirectory(${part})
endforeach()
