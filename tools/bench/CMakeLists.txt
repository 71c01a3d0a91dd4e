# The programs behind tools/benchmark. The driver links nothing that a module might, so that a
# module's start-up and memory are all its own.
add_executable(bench-driver driver.c works.c measure.c)
target_include_directories(bench-driver SYSTEM PRIVATE ${P11KIT_INCLUDE_DIRS})
target_link_libraries(bench-driver PRIVATE ${CMAKE_DL_LIBS})

add_executable(bench-floor floor.c measure.c)
target_link_libraries(bench-floor PRIVATE PkgConfig::TSS2)
