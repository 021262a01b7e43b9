add_executable(fusee-memnode main.cc memory_node.cc)
target_link_libraries(fusee-memnode PRIVATE fuseecore fusee_block_service CLI11::CLI11)
