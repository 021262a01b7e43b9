add_executable(fusee-bench clusters.cc driver.cc main.cc)
target_link_libraries(fusee-bench PRIVATE fuseecore fusee_block_service Threads::Threads)

# The script takes its programs from build/.
if(FUSEE_TESTS AND PROJECT_BINARY_DIR STREQUAL "${PROJECT_SOURCE_DIR}/build")
  add_test(NAME BenchPaper.Smoke
           COMMAND ${PROJECT_SOURCE_DIR}/scripts/bench-paper --no-build --smoke)
  set_tests_properties(BenchPaper.Smoke PROPERTIES TIMEOUT 300
                       SKIP_REGULAR_EXPRESSION "two cores are needed")
endif()
