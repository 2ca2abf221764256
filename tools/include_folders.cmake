# CMake refuses two kinds of include folder that a Python environment brings. This mends both once
# the project has been configured, so that CMakeLists.txt can stay that of an ordinary package.
# The ROS wheels' imported targets list folders of the machine that built them. And NumPy's headers
# are under .venvs/, inside the source tree, which an exported target may name only while building.
function(mend_include_folders)
  get_directory_property(imported IMPORTED_TARGETS)
  get_directory_property(own BUILDSYSTEM_TARGETS)
  foreach(target IN LISTS imported own)
    get_target_property(folders ${target} INTERFACE_INCLUDE_DIRECTORIES)
    if(NOT folders)
      continue()
    endif()
    set(kept "")
    foreach(folder IN LISTS folders)
      if(folder MATCHES "^\\$<" OR (target IN_LIST imported AND EXISTS "${folder}"))
        list(APPEND kept "${folder}")
      elseif(EXISTS "${folder}")
        list(APPEND kept "$<BUILD_INTERFACE:${folder}>")
      endif()
    endforeach()
    set_target_properties(${target} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "${kept}")
  endforeach()
endfunction()

cmake_language(DEFER CALL mend_include_folders)
