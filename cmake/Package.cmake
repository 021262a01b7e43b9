# `cpack` makes two Debian packages: fusee and libfusee-dev.
set(CPACK_GENERATOR DEB)
set(CPACK_SOURCE_GENERATOR "")
set(CPACK_VERBATIM_VARIABLES ON)
set(CPACK_PACKAGE_CONTACT "The Fusee developers")
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "Redis-compatible server on replicated, disaggregated memory")
set(CPACK_STRIP_FILES ON)
set(CPACK_INSTALL_DEFAULT_DIRECTORY_PERMISSIONS
    OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)

set(CPACK_COMPONENTS_ALL programs system library)
set(CPACK_COMPONENT_PROGRAMS_GROUP server)
set(CPACK_COMPONENT_SYSTEM_GROUP server)
set(CPACK_DEB_COMPONENT_INSTALL ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)

set(CPACK_DEBIAN_SERVER_PACKAGE_NAME fusee)
set(CPACK_DEBIAN_SERVER_PACKAGE_SECTION database)
set(CPACK_DEBIAN_SERVER_DESCRIPTION "The four programs and their systemd units, none of them enabled.")
set(CPACK_DEBIAN_SERVER_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_SERVER_PACKAGE_DEPENDS adduser)
set(CPACK_DEBIAN_SERVER_PACKAGE_SUGGESTS "ibverbs-providers, redis-tools")
set(control conffiles postinst prerm postrm)
list(TRANSFORM control PREPEND ${PROJECT_SOURCE_DIR}/packaging/debian/
     OUTPUT_VARIABLE CPACK_DEBIAN_SERVER_PACKAGE_CONTROL_EXTRA)
set(CPACK_DEBIAN_SERVER_PACKAGE_CONTROL_STRICT_PERMISSION ON)

set(CPACK_DEBIAN_LIBRARY_PACKAGE_NAME libfusee-dev)
set(CPACK_DEBIAN_LIBRARY_PACKAGE_SECTION libdevel)
set(CPACK_DEBIAN_LIBRARY_DESCRIPTION "fuseecore as a static C++ library with its CMake package.")
set(development libabsl-dev libboost-context-dev libfmt-dev libibverbs-dev librdmacm-dev
                libspdlog-dev libssl-dev libuv1-dev libxxhash-dev nlohmann-json3-dev pkgconf)
list(JOIN development ", " CPACK_DEBIAN_LIBRARY_PACKAGE_DEPENDS)

include(CPack)
