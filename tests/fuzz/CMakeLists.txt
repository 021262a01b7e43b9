# A project of its own, which scripts/fuzz builds with clang. Each target compiles only what it needs.
cmake_minimum_required(VERSION 3.25)
project(FuseeFuzzers LANGUAGES CXX)

cmake_path(SET root NORMALIZE ${PROJECT_SOURCE_DIR}/../..)
include(${root}/cmake/Dependencies.cmake)
pkg_check_modules(lzf REQUIRED IMPORTED_TARGET liblzf)

set(CMAKE_CXX_STANDARD 20)
include_directories(${root})
# The fibers know AddressSanitizer by GCC's macro.
add_compile_definitions(__SANITIZE_ADDRESS__=1 FUSEE_VERSION="fuzz")
add_compile_options(-O1 -gline-tables-only -fsanitize=fuzzer,address,undefined
                    -fno-sanitize-recover=all -fno-omit-frame-pointer)
add_link_options(-fsanitize=fuzzer,address,undefined)

# fuzzer(NAME PATTERN...): the patterns name sources, without .cc.
function(fuzzer name)
  list(TRANSFORM ARGN REPLACE ".+" "${root}/\\0.cc" OUTPUT_VARIABLE patterns)
  file(GLOB sources CONFIGURE_DEPENDS ${patterns})
  add_executable(${name}_fuzzer ${name}_fuzzer.cc ${sources})
  target_link_libraries(${name}_fuzzer PRIVATE absl::flat_hash_set fmt::fmt spdlog::spdlog)
endfunction()

fuzzer(rdb gateway/rdb/*_reader gateway/rdb/check gateway/rdb/crc64 gateway/rdb/input
       gateway/rdb/listpack gateway/text/numbers)
target_link_libraries(rdb_fuzzer PRIVATE PkgConfig::lzf PkgConfig::xxhash)

fuzzer(fabric fuseecore/fabric/exporter fuseecore/fabric/frames fuseecore/fabric/node_server
       fuseecore/fabric/shared_memory fuseecore/fabric/rdma/connection fuseecore/fabric/rdma/ports
       fuseecore/fabric/rdma/rdma_exporter fuseecore/fabric/rdma/resources
       fuseecore/cluster/handshake fuseecore/cluster/peer_server fuseecore/cluster/secret
       fuseecore/cluster/size_text fuseecore/runtime/*)
target_link_libraries(fabric_fuzzer PRIVATE Boost::context OpenSSL::Crypto PkgConfig::rdma
                                            PkgConfig::uv)

fuzzer(resp gateway/resp/request_parser gateway/text/numbers gateway/text/words)

set(tables cache foreign monitoring persistence security)
list(TRANSFORM tables REPLACE ".+" "gateway/config/\\0_settings")
fuzzer(config ${tables} gateway/config/config_file gateway/config/keyspace_events
       gateway/config/setting_builders gateway/config/settings gateway/config/text_file
       gateway/text/numbers gateway/text/words fuseecore/cluster/size_text fuseecore/runtime/files
       fuseecore/runtime/log)
