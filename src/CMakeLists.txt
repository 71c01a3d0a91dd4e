# What the module is made of, under its entry points. The tool links it too.
file(GLOB core_sources CONFIGURE_DEPENDS
  login/*.c token/*.c prompt/*.c mechanism/*.c object/*.c store/*.c tpm/authorization/*.c tpm/*.c
  boot/*.c crypto/*.c base/*.c)
include(../cmake/Migrations.cmake)
compile_migrations("${CMAKE_CURRENT_BINARY_DIR}/migrations.c")
add_library(holdfast-core STATIC ${core_sources} "${CMAKE_CURRENT_BINARY_DIR}/migrations.c")
target_include_directories(holdfast-core PUBLIC .)
target_include_directories(holdfast-core SYSTEM PUBLIC ${P11KIT_INCLUDE_DIRS})
target_compile_definitions(holdfast-core PUBLIC
  HOLDFAST_VERSION="${PROJECT_VERSION}"
  HOLDFAST_VERSION_MAJOR=${PROJECT_VERSION_MAJOR}
  HOLDFAST_VERSION_MINOR=${PROJECT_VERSION_MINOR})
target_link_libraries(holdfast-core PUBLIC PkgConfig::TSS2 PkgConfig::SQLITE PkgConfig::CRYPTO
  PkgConfig::JSONC Threads::Threads ${CMAKE_DL_LIBS})

# The other subfolders serve the tool alone, and the module does not link them.
file(GLOB tool_only_sources CONFIGURE_DEPENDS */*/*.c)
list(REMOVE_ITEM tool_only_sources ${core_sources})
add_library(holdfast-tool-only STATIC ${tool_only_sources})
target_link_libraries(holdfast-tool-only PUBLIC holdfast-core)

file(GLOB cryptoki_sources CONFIGURE_DEPENDS cryptoki/*.c)
add_library(holdfast-cryptoki OBJECT ${cryptoki_sources})
target_link_libraries(holdfast-cryptoki PUBLIC holdfast-core)

# -Bsymbolic: the function tables must point at our C_* functions, not at another loaded module's.
set(exports "${CMAKE_CURRENT_SOURCE_DIR}/cryptoki/exports.map")
add_library(holdfast-pkcs11 MODULE $<TARGET_OBJECTS:holdfast-cryptoki>)
# The core is named by its file, so that it does not bring the shared libraries along.
target_link_libraries(holdfast-pkcs11 PRIVATE "$<TARGET_FILE:holdfast-core>")
add_dependencies(holdfast-pkcs11 holdfast-core)
include(../cmake/Bundle.cmake)
bundle(holdfast-pkcs11 SQLITE sqlite3)
bundle(holdfast-pkcs11 CRYPTO libcrypto)
bundle(holdfast-pkcs11 JSONC json-c)
target_link_libraries(holdfast-pkcs11 PRIVATE PkgConfig::TSS2 Threads::Threads ${CMAKE_DL_LIBS})
if(NOT HOLDFAST_SANITIZE)
  target_link_options(holdfast-pkcs11 PRIVATE LINKER:--no-undefined)
endif()
target_link_options(holdfast-pkcs11 PRIVATE "LINKER:--version-script=${exports}" LINKER:-Bsymbolic)
set_target_properties(holdfast-pkcs11 PROPERTIES
  PREFIX "" LINK_DEPENDS "${exports}" LIBRARY_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}")
install(TARGETS holdfast-pkcs11 LIBRARY DESTINATION "${HOLDFAST_MODULE_DIR}")
