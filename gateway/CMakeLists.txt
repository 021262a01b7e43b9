file(GLOB sources CONFIGURE_DEPENDS */*.cc)
add_library(fusee_gateway STATIC gateway.cc ${sources})
pkg_check_modules(lzf REQUIRED IMPORTED_TARGET liblzf)
target_link_libraries(fusee_gateway PUBLIC fuseecore
                      PRIVATE spdlog::spdlog OpenSSL::SSL PkgConfig::lzf PkgConfig::xxhash)
include(scripting/libraries.cmake)

add_executable(fusee-gateway main.cc)
target_link_libraries(fusee-gateway PRIVATE fusee_gateway CLI11::CLI11)
