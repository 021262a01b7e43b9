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

# A request's usual path comes first, so that a unity build compiles it as one and can inline it.
get_target_property(sources fuseecore SOURCES)
set(hot ${sources})
set(hot_names "attempt|client|commit|entry|installer|key_counter|key_id|keyspace|lookup|object")
list(FILTER hot INCLUDE REGEX "/(${hot_names}|operation_log|runner|slabs|snapshot|workspace)\\.cc$")
list(REMOVE_ITEM sources ${hot})
set_property(TARGET fuseecore PROPERTY SOURCES ${hot} ${sources})
