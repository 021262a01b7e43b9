add_library(fusee_block_service STATIC ${CMAKE_CURRENT_LIST_DIR}/block_service.cc)
target_link_libraries(fusee_block_service PUBLIC fuseecore)
