find_package(GTest REQUIRED)
pkg_check_modules(hiredis REQUIRED IMPORTED_TARGET hiredis)
include(GoogleTest)

# fusee_test(NAME SOURCES ... LIBRARIES ...): one GoogleTest program, each case a CTest test.
function(fusee_test name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" "SOURCES;LIBRARIES")
  add_executable(${name} ${arg_SOURCES})
  target_link_libraries(${name} PRIVATE ${arg_LIBRARIES} GTest::gtest_main)
  set_target_properties(${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests)
  gtest_discover_tests(${name} DISCOVERY_MODE PRE_TEST NO_PRETTY_VALUES PROPERTIES TIMEOUT 300)
endfunction()

add_subdirectory(support)
add_subdirectory(core)
add_subdirectory(cluster)
add_subdirectory(gateway)
add_subdirectory(etcd)
add_subdirectory(models)
