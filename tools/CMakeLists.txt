# Only the tool reads YAML, in the stores of tpm2-pkcs11.
pkg_check_modules(YAML REQUIRED IMPORTED_TARGET GLOBAL yaml-0.1)
# Only the agent uses D-Bus, to learn of a locked screen or a suspend.
pkg_check_modules(SYSTEMD REQUIRED IMPORTED_TARGET GLOBAL libsystemd)

# All of the tool but main(), so that tests and fuzzers can link its parsers.
file(GLOB_RECURSE tool_sources CONFIGURE_DEPENDS holdfast/*.c)
list(FILTER tool_sources EXCLUDE REGEX "/main\\.c$")
add_library(holdfast-tool STATIC ${tool_sources})
target_include_directories(holdfast-tool PUBLIC holdfast)
target_link_libraries(holdfast-tool PUBLIC holdfast-tool-only PRIVATE PkgConfig::YAML PkgConfig::SYSTEMD)

# The tool looks for the module relative to itself, so that an installed tree can be moved.
get_filename_component(module_folder "${HOLDFAST_MODULE_DIR}" ABSOLUTE
  BASE_DIR "${CMAKE_INSTALL_PREFIX}")
file(RELATIVE_PATH module_from_tool "${CMAKE_INSTALL_FULL_BINDIR}" "${module_folder}")
set_property(SOURCE holdfast/agent/module.c PROPERTY COMPILE_DEFINITIONS
  MODULE_FOLDER="${module_folder}" MODULE_FROM_TOOL="${module_from_tool}")

pkg_get_variable(p11_kit_configs p11-kit-1 p11_module_configs)
pkg_get_variable(p11_kit_modules p11-kit-1 p11_module_path)
set_property(SOURCE holdfast/doctor/host.c PROPERTY COMPILE_DEFINITIONS
  P11_KIT_CONFIGS="${p11_kit_configs}" P11_KIT_MODULES="${p11_kit_modules}")

add_executable(holdfast holdfast/main.c)
target_link_libraries(holdfast PRIVATE holdfast-tool)
set_target_properties(holdfast PROPERTIES RUNTIME_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}")
install(TARGETS holdfast)
install(FILES ../docs/man/holdfast.1 DESTINATION "${CMAKE_INSTALL_MANDIR}/man1")
install(FILES ../docs/man/holdfast-pkcs11.7 DESTINATION "${CMAKE_INSTALL_MANDIR}/man7")
install(FILES completion/holdfast.bash RENAME holdfast
  DESTINATION "${CMAKE_INSTALL_DATADIR}/bash-completion/completions")

# Debian's zsh reads site-functions under /usr/local only. The prefix is settled on installing.
install(CODE [[
  set(zsh_folder site-functions)
  if(CMAKE_INSTALL_PREFIX STREQUAL "/usr" AND EXISTS /etc/debian_version)
    set(zsh_folder vendor-completions)
  endif()]])
install(FILES completion/holdfast.zsh RENAME _holdfast
  DESTINATION "${CMAKE_INSTALL_DATADIR}/zsh/\${zsh_folder}")

if(BUILD_TESTING)
  add_subdirectory(bench)
endif()
