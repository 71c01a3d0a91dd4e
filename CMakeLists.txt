cmake_minimum_required(VERSION 3.19)
project(holdfast VERSION 0.1.0 LANGUAGES C
  DESCRIPTION "A PKCS #11 provider that keeps keys in a TPM 2.0")

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE RelWithDebInfo CACHE STRING "Build type" FORCE)
endif()
option(BUILD_TESTING "Build the tests, which need cmocka and swtpm" ON)

include(GNUInstallDirs)
include(cmake/Flags.cmake)

find_package(Threads REQUIRED)
find_package(PkgConfig REQUIRED)
pkg_check_modules(TSS2 REQUIRED IMPORTED_TARGET tss2-sys tss2-mu tss2-tctildr tss2-rc)
pkg_check_modules(SQLITE REQUIRED IMPORTED_TARGET sqlite3>=3.37)
pkg_check_modules(CRYPTO REQUIRED IMPORTED_TARGET libcrypto>=3.0)
pkg_check_modules(JSONC REQUIRED IMPORTED_TARGET json-c)
pkg_check_modules(P11KIT REQUIRED p11-kit-1)

set(HOLDFAST_MODULE_DIR "${CMAKE_INSTALL_LIBDIR}/pkcs11")

add_subdirectory(src)
add_subdirectory(tools)
include(cmake/Package.cmake)
if(BUILD_TESTING)
  enable_testing()
  add_subdirectory(test)
  add_subdirectory(integration)
endif()
