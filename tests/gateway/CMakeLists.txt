fusee_test(gateway_unit_test SOURCES config_file_test.cc resp_test.cc text_test.cc
           LIBRARIES fusee_gateway fusee_test_support)
target_compile_definitions(gateway_unit_test
                           PRIVATE FUSEE_SAMPLE_CONFIG="${PROJECT_SOURCE_DIR}/conf/fusee.conf")

add_library(fusee_redis_support STATIC comparison.cc oracle.cc random_commands.cc redis_client.cc)
target_link_libraries(fusee_redis_support PUBLIC fusee_gateway fusee_test_support
                      PRIVATE PkgConfig::hiredis)
fusee_drives_programs(fusee_redis_support)

file(GLOB sources CONFIGURE_DEPENDS simulation_test/*.cc)
fusee_test(gateway_simulation_test SOURCES ${sources}
           LIBRARIES fusee_redis_support fusee_simulated_cluster)

# A program whose cases share clusters, so it is one CTest test.
function(fusee_gateway_test name)
  add_executable(${name} ${ARGN})
  target_link_libraries(${name} PRIVATE fusee_redis_support GTest::gtest_main)
  set_target_properties(${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests)
  add_dependencies(${name} fusee fusee-gateway fusee-master fusee-memnode)
  fusee_drives_programs(${name})
  # Sanitizers slow these tenfold. Three of the programs are enough to cover the tcp paths there,
  # and shorter strings have the same trees as the longest.
  if(FUSEE_SANITIZE AND NOT name MATCHES "cross_gateway|multi|messaging")
    set(filter --gtest_filter=-*/tcp:LongestString.*)
  endif()
  add_test(NAME ${name} COMMAND ${name} ${filter})
  set_tests_properties(${name} PROPERTIES TIMEOUT 600)
endfunction()

fusee_gateway_test(differential_test differential_test.cc transcripts.cc)
fusee_gateway_test(server_test server_test.cc limits_test.cc)
fusee_gateway_test(cross_gateway_test cross_gateway_test.cc collections_test.cc)

foreach(name types_test multi_test scripting_test messaging_test rdb_test operations_test)
  file(GLOB sources CONFIGURE_DEPENDS ${name}/*.cc)
  if(sources)
    fusee_gateway_test(${name} ${sources})
  endif()
endforeach()
target_compile_definitions(operations_test PRIVATE FUSEE_SOURCE_DIR="${PROJECT_SOURCE_DIR}")
