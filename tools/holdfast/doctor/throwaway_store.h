/*
 * A store that goes away, and takes its tokens' NV indices with it, however the process ends.
 *
 * A store lists each index before the TPM has it, so the folder is all that has to be found. If the
 * process is killed, a child that has been watching removes it. If both are, as by a power cut, the
 * next run does. That is why it is in /var/tmp, unless TMPDIR says otherwise.
 */
#pragma once

#include <limits.h>
#include <sys/types.h>

#include "store/store.h"

/* Starts as {0}. */
struct throwaway_store {
    struct store *store;
    char folder[PATH_MAX];
    int lock; /* on the folder, which tells other runs that this one lives */
    pid_t watcher;
    int lifeline; /* a pipe that the watcher sees close */
};

/* What the path of every such store starts with. */
const char *throwaway_store_prefix(void);

/* It forks, so call it before opening a TPM. Call throwaway_store_end() even if it fails. */
MUST_USE CK_RV throwaway_store_begin(struct throwaway_store *throwaway);

/* Close its tokens first. If an index cannot be freed, the store stays for the next run. */
MUST_USE CK_RV throwaway_store_end(struct throwaway_store *throwaway);

/* Removes those that this user's dead runs have left, and adds their number to `*removed`. */
MUST_USE CK_RV throwaway_stores_sweep(size_t *removed);
