# The module has its own copies of the libraries that a host program may bring another version of.
# docs/internals/architecture.md gives the reasons.
set(HOLDFAST_UNBUNDLED "" CACHE STRING
  "Those of sqlite3;libcrypto;json-c that the module shares with its host, for lack of an archive")

# Links the static archive of a package that pkg_check_modules(PREFIX) has found, and the file
# src/bundled/PACKAGE.c that sets it up, if there is one.
function(bundle target prefix package)
  if(package IN_LIST HOLDFAST_UNBUNDLED)
    target_link_libraries(${target} PRIVATE PkgConfig::${prefix})
    return()
  endif()
  list(GET ${prefix}_LIBRARIES 0 name)
  set(archive "${${prefix}_LIBDIR}/lib${name}.a")
  if(NOT EXISTS "${archive}")
    message(FATAL_ERROR "The module needs ${archive}. Install it, or add ${package} to "
      "-DHOLDFAST_UNBUNDLED, and the module may fail in a program that brings its own ${package}.")
  endif()
  target_link_libraries(${target} PRIVATE "${archive}")
  # What the archive needs stays shared. Debian 13's OpenSSL needs zlib and zstd, but its package
  # does not bring theirs for development, so these are also looked for by their run-time names.
  list(TRANSFORM ${prefix}_STATIC_LIBRARIES REPLACE "^:" "" OUTPUT_VARIABLE needs)
  list(REMOVE_ITEM needs ${name})
  foreach(need IN LISTS needs)
    find_library(HOLDFAST_LIBRARY_${need} NAMES ${need} lib${need}.so.1 HINTS "${${prefix}_LIBDIR}")
    if(HOLDFAST_LIBRARY_${need})
      target_link_libraries(${target} PRIVATE "${HOLDFAST_LIBRARY_${need}}")
    endif()
  endforeach()
  set(setup "${PROJECT_SOURCE_DIR}/src/bundled/${package}.c")
  if(EXISTS "${setup}")
    target_sources(${target} PRIVATE "${setup}")
    target_include_directories(${target} SYSTEM PRIVATE ${${prefix}_INCLUDE_DIRS})
  endif()
  set_property(GLOBAL APPEND PROPERTY bundled_archives "${archive}")
endfunction()
