# Writes db/*.sql, in the order of their numbers, as the C array that store/migrations.h declares.
function(compile_migrations output)
  file(GLOB scripts CONFIGURE_DEPENDS "${PROJECT_SOURCE_DIR}/db/[0-9][0-9][0-9]-*.sql")
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${scripts})
  list(LENGTH scripts format)
  set(items "")
  foreach(script IN LISTS scripts)
    # Characters one by one, because C promises only short string literals.
    file(READ "${script}" digits HEX)
    string(REGEX REPLACE "(..)" "'\\\\x\\1'," characters "${digits}")
    string(APPEND items "    (const char[]){${characters} 0},\n")
  endforeach()
  file(CONFIGURE OUTPUT "${output}" @ONLY CONTENT [[
#include "store/migrations.h"

const uint32_t store_format = @format@;
const char *const store_migrations[] = {
@items@};
]])
endfunction()
