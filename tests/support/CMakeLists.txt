add_library(fusee_test_support STATIC local_cluster.cc ports.cc process.cc temp_dir.cc)
target_link_libraries(fusee_test_support PUBLIC fuseecore GTest::gtest)
target_compile_definitions(fusee_test_support
                           PRIVATE FUSEE_BIN_DIR="${CMAKE_RUNTIME_OUTPUT_DIRECTORY}")
