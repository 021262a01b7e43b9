include(CMakePackageConfigHelpers)
include(GNUInstallDirs)

# The programs find each other in their own directory.
install(TARGETS fusee fusee-gateway fusee-master fusee-memnode COMPONENT programs)
install(FILES conf/fusee.conf conf/haproxy.cfg
        DESTINATION ${CMAKE_INSTALL_DATADIR}/fusee COMPONENT programs)
install(DIRECTORY docs DESTINATION ${CMAKE_INSTALL_DATADIR}/doc/fusee COMPONENT programs)
install(FILES README.md DESTINATION ${CMAKE_INSTALL_DATADIR}/doc/fusee COMPONENT programs)

# These lie outside any prefix and name /usr/bin, so only the Debian package takes them.
install(FILES conf/fusee.conf packaging/up.env
        DESTINATION /etc/fusee COMPONENT system EXCLUDE_FROM_ALL)
install(DIRECTORY packaging/systemd/
        DESTINATION /lib/systemd/system COMPONENT system EXCLUDE_FROM_ALL)

set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/Fusee)
set_target_properties(fuseecore PROPERTIES
  INTERFACE_INCLUDE_DIRECTORIES $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}>
  INTERFACE_COMPILE_FEATURES cxx_std_20)
install(TARGETS fuseecore EXPORT FuseeTargets
        ARCHIVE COMPONENT library INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(DIRECTORY fuseecore TYPE INCLUDE COMPONENT library FILES_MATCHING PATTERN "*.h")
install(EXPORT FuseeTargets NAMESPACE Fusee:: DESTINATION ${package_dir} COMPONENT library)
write_basic_package_version_file(FuseeConfigVersion.cmake COMPATIBILITY SameMinorVersion)
install(FILES cmake/FuseeConfig.cmake ${PROJECT_BINARY_DIR}/FuseeConfigVersion.cmake
        DESTINATION ${package_dir} COMPONENT library)
install(DIRECTORY examples DESTINATION ${CMAKE_INSTALL_DATADIR}/fusee COMPONENT library)
