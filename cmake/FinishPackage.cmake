# CPack runs this once it has made the package.
if(CPACK_GENERATOR STREQUAL "DEB")
  execute_process(COMMAND "${CMAKE_CURRENT_LIST_DIR}/../tools/finish-package" ${CPACK_PACKAGE_FILES}
    ${CPACK_HOLDFAST_BUNDLED} COMMAND_ERROR_IS_FATAL ANY)
endif()
