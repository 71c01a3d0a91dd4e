# Registration with p11-kit, uninstalling, and the Debian package.

# The prefix is settled only on installing: `cmake --install --prefix` and CPack both change it.
pkg_get_variable(P11KIT_PACKAGE_CONFIGS p11-kit-1 p11_module_configs)
configure_file(cmake/register.cmake.in register.cmake @ONLY)
install(SCRIPT "${PROJECT_BINARY_DIR}/register.cmake")
install(DIRECTORY tools/systemd/ DESTINATION lib/systemd/system)
install(DIRECTORY docs/ TYPE DOC FILES_MATCHING PATTERN "*.md" PATTERN man EXCLUDE)

# This must be the last install rule. CMake's own list, install_manifest.txt, is overwritten by
# CPack and by each build of the tests, and then names files that may be another installation's.
install(CODE "set(record \"${PROJECT_BINARY_DIR}/installed.txt\")")
install(CODE [[
  if("$ENV{DESTDIR}" STREQUAL "")
    list(JOIN CMAKE_INSTALL_MANIFEST_FILES "\n" files)
    file(APPEND "${record}" "${files}\n")
  endif()]])
add_custom_target(uninstall
  COMMAND "${CMAKE_COMMAND}" -P "${CMAKE_CURRENT_LIST_DIR}/Uninstall.cmake"
  WORKING_DIRECTORY "${PROJECT_BINARY_DIR}")

set(CPACK_GENERATOR DEB)
set(CPACK_STRIP_FILES ON)
set(CPACK_PACKAGE_CONTACT "Holdfast" CACHE STRING "The package's Maintainer field")
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "PKCS #11 provider that keeps keys in a TPM 2.0")
set(CPACK_PACKAGE_DESCRIPTION
  "Holdfast makes a TPM 2.0 behave like a smart card for OpenSSH, OpenSSL, GnuTLS,
NSS and Java. The package holds the module and the holdfast tool.")
set(CPACK_INSTALL_DEFAULT_DIRECTORY_PERMISSIONS
  OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION utils)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
# What dpkg-shlibdeps cannot see: the tool's SQL needs SQLite 3.37.
set(CPACK_DEBIAN_PACKAGE_DEPENDS "libsqlite3-0 (>= 3.37)")
set(CPACK_DEBIAN_PACKAGE_RECOMMENDS "openssh-client, p11-kit")
set(CPACK_DEBIAN_PACKAGE_SUGGESTS "pinentry | ssh-askpass")
get_property(CPACK_HOLDFAST_BUNDLED GLOBAL PROPERTY bundled_archives)
set(CPACK_POST_BUILD_SCRIPTS "${CMAKE_CURRENT_LIST_DIR}/FinishPackage.cmake")
include(CPack)
