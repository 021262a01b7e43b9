# Compiles a target's sources in groups. That shortens a build from nothing and lengthens a rebuild
# after one edit.
set(FUSEE_UNITY none CACHE STRING "Sources to compile in groups: none, tests or all")

function(fusee_group_target target)
  get_target_property(sources ${target} SOURCES)
  get_target_property(directory ${target} SOURCE_DIR)
  list(FILTER sources INCLUDE REGEX "\\.cc$")
  list(TRANSFORM sources PREPEND ${directory}/ REGEX "^[^/]")
  execute_process(COMMAND python3 ${PROJECT_SOURCE_DIR}/scripts/lib/unity.py ${sources}
                  OUTPUT_VARIABLE groups COMMAND_ERROR_IS_FATAL ANY)
  foreach(source group IN ZIP_LISTS sources groups)
    set_source_files_properties(${source} TARGET_DIRECTORY ${target}
                                PROPERTIES UNITY_GROUP group${group})
  endforeach()
  set_target_properties(${target} PROPERTIES UNITY_BUILD ON UNITY_BUILD_MODE GROUP)
  # GCC takes an anonymous namespace in an included source for one in a header.
  target_compile_options(${target} PRIVATE $<$<CXX_COMPILER_ID:GNU>:-Wno-subobject-linkage>)
endfunction()

function(fusee_group_directory directory)
  get_directory_property(targets DIRECTORY ${directory} BUILDSYSTEM_TARGETS)
  foreach(target IN LISTS targets)
    get_target_property(type ${target} TYPE)
    if(NOT type MATCHES "INTERFACE_LIBRARY|UTILITY")
      fusee_group_target(${target})
    endif()
  endforeach()
  get_directory_property(children DIRECTORY ${directory} SUBDIRECTORIES)
  foreach(child IN LISTS children)
    fusee_group_directory(${child})
  endforeach()
endfunction()

if(FUSEE_UNITY STREQUAL "all")
  cmake_language(DEFER CALL fusee_group_directory ${PROJECT_SOURCE_DIR})
elseif(FUSEE_UNITY STREQUAL "tests" AND FUSEE_TESTS)
  cmake_language(DEFER CALL fusee_group_directory ${PROJECT_SOURCE_DIR}/tests)
endif()
