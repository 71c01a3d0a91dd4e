/* A folder and child processes that last no longer than the test program. */
#pragma once

#include <sys/types.h>

/* A path in this program's private folder. The string lasts as long as the program. */
const char *scratch_path(const char *name);

/* Removes a file or a folder with all that it holds, if it is there. */
void scratch_remove(const char *path);

/* Points HOLDFAST_STORE at a folder that does not exist yet, and returns its path. */
const char *scratch_new_store(void);

#define COMMAND(...) ((const char *const[]){__VA_ARGS__, NULL})

/* Starts a COMMAND() that gets SIGTERM when the calling thread ends. */
pid_t child_start(const char *const *command);

/* The exit status, or 128 and the number of the signal. */
int child_wait(pid_t child);
int child_run(const char *const *command);
#define RUN(...) assert_int_equal(child_run(COMMAND(__VA_ARGS__)), 0)
void child_stop(pid_t child, int signal_number);
