/*
 * The mark by which `holdfast agent lock` reaches every agent on a store, with no answer from any:
 * the identity and the times of an empty file beside the database. An agent that finds the mark
 * changed forgets its PIN. Changing the times of a file takes no room on the disk.
 */
#pragma once

#include <time.h>

#include "store/store.h"

/* All zero while there is no such file. */
struct lock_mark {
    uint64_t inode;
    struct timespec modified;
    struct timespec changed; /* which no program can set back */
};

struct lock_mark lock_mark_read(const struct store *store);
bool lock_mark_equal(struct lock_mark a, struct lock_mark b);

/* Makes the file if it is missing and can be made, so that a later lock needs no room. */
void lock_mark_create(const struct store *store);

/* CKR_OK only if the mark has been seen to differ from what it was. */
MUST_USE CK_RV lock_mark_change(const struct store *store);
