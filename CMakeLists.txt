cmake_minimum_required(VERSION 3.25)
project(Fusee VERSION 0.1.0 LANGUAGES CXX)

option(FUSEE_TESTS "Build the tests" ON)
option(FUSEE_WERROR "Treat compiler warnings as errors" OFF)
set(FUSEE_SANITIZE "" CACHE STRING "Value for -fsanitize=, such as address,undefined")

include(cmake/Toolchain.cmake)
include(cmake/Dependencies.cmake)

add_subdirectory(fuseecore)
include(memnode/block_service.cmake)
add_subdirectory(memnode)
add_subdirectory(master)
add_subdirectory(gateway)
add_library(Fusee::fuseecore ALIAS fuseecore)

if(PROJECT_IS_TOP_LEVEL)
  include(cmake/Install.cmake)
  include(cmake/Package.cmake)
endif()

if(FUSEE_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
if(PROJECT_IS_TOP_LEVEL AND NOT FUSEE_SANITIZE)
  add_subdirectory(bench)
endif()
