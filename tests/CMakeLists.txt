find_package(GTest REQUIRED)
pkg_check_modules(hiredis REQUIRED IMPORTED_TARGET hiredis)
include(GoogleTest)

# For test code that exercises the product through its programs. It gets the same flags in every
# preset, so that ccache compiles it once. The programs and the libraries keep their sanitizers.
function(fusee_drives_programs)
  set_target_properties(${ARGN} PROPERTIES FUSEE_DRIVER ON)
endfunction()
string(TOUPPER CMAKE_CXX_FLAGS_${CMAKE_BUILD_TYPE} flags_variable)
separate_arguments(flags UNIX_COMMAND "${${flags_variable}}")
set(${flags_variable} "")
add_compile_options("$<IF:${FUSEE_IS_DRIVER},-Og,${flags}>")

# fusee_test(NAME SOURCES ... LIBRARIES ... [SANITIZED_FILTER ...]): one GoogleTest program, each
# case a CTest test. Under a sanitizer only the cases that match the filter run.
function(fusee_test name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "SANITIZED_FILTER" "SOURCES;LIBRARIES")
  add_executable(${name} ${arg_SOURCES})
  target_link_libraries(${name} PRIVATE ${arg_LIBRARIES} GTest::gtest_main)
  set_target_properties(${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests)
  set(filter "*")
  if(FUSEE_SANITIZE AND arg_SANITIZED_FILTER)
    set(filter ${arg_SANITIZED_FILTER})
  endif()
  gtest_discover_tests(${name} TEST_FILTER ${filter}
                       DISCOVERY_MODE PRE_TEST NO_PRETTY_VALUES PROPERTIES TIMEOUT 300)
endfunction()

add_subdirectory(support)
add_subdirectory(core)
add_subdirectory(cluster)
add_subdirectory(gateway)
add_subdirectory(etcd)
add_subdirectory(models)
