set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
set(CMAKE_CXX_FLAGS_RELEASE "-O2 -DNDEBUG")

find_program(CCACHE ccache)
if(CCACHE)
  # Relative paths let every checkout share the cache.
  set(CMAKE_CXX_COMPILER_LAUNCHER env CCACHE_BASEDIR=${PROJECT_SOURCE_DIR} CCACHE_NOHASHDIR=1 ${CCACHE})
endif()

add_compile_options(-Wall -Wextra -Wshadow -Wconversion -Wno-sign-conversion
                    -Wno-missing-field-initializers -Wnon-virtual-dtor)
if(FUSEE_WERROR)
  add_compile_options(-Werror)
endif()
# See fusee_drives_programs() in tests/CMakeLists.txt.
set(FUSEE_IS_DRIVER $<BOOL:$<TARGET_PROPERTY:FUSEE_DRIVER>>)
if(FUSEE_SANITIZE)
  # UBSan's checks hide value ranges from GCC, which then warns of conversions that are safe.
  set(options -fsanitize=${FUSEE_SANITIZE} -fno-sanitize-recover=all -fno-omit-frame-pointer
              -Wno-conversion)
  add_compile_options("$<$<NOT:${FUSEE_IS_DRIVER}>:${options}>")
  add_link_options(-fsanitize=${FUSEE_SANITIZE})
endif()

include(${CMAKE_CURRENT_LIST_DIR}/Unity.cmake)
