/* A mix of signing, searching and writing, for many threads or processes at once. */
#pragma once

#include "cryptoki/scenes.h"

enum {
    LOAD_OPERATIONS = 10000,
    LOAD_THREADS = 16,
};

/* Makes the keys and the object that the workers share. The user must be logged in. */
void load_prepare(void);

/* Runs workers `first` to `first + workers - 1`, a thread each, for their share of the load. */
void load_run(size_t first, size_t workers);

/* Checks that the store holds what all the workers left, and is sound. */
void load_check(void);

/* Runs `task` on `workers` threads, and gives each a pointer to its number, from `first`. */
void run_threads(void *(*task)(void *), size_t first, size_t workers);
