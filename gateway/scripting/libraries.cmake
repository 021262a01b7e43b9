file(GLOB lua_sources CONFIGURE_DEPENDS ${CMAKE_CURRENT_LIST_DIR}/lua/*.cc)
target_sources(fusee_gateway PRIVATE ${lua_sources})
target_link_libraries(fusee_gateway PRIVATE ${LUA_CJSON} ${LUA_BITOP} PkgConfig::lua OpenSSL::Crypto)
