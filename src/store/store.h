/*
 * The store: one SQLite file in a private folder. docs/internals/store.md has the format.
 *
 * Every function in this folder is thread-safe and is one transaction, durable when it returns.
 * Besides its own results each may answer CKR_STORE_DAMAGED (also for a format that is too new),
 * CKR_NO_PERMISSION, CKR_TOKEN_WRITE_PROTECTED, CKR_DEVICE_MEMORY (the disk is full) or
 * CKR_FUNCTION_FAILED, with the cause noted.
 */
#pragma once

#include "base/bytes.h"

struct store;

/* Touches nothing. A store that is not there reads as empty, and the first write makes it. */
MUST_USE CK_RV store_open(const char *folder, struct store **out);

/* In a forked child this leaves the parent process's store alone. */
void store_close(struct store *store);
DEFINE_OWNED(store, store_close)

/* The path of the SQLite file. Lasts as long as `store`. */
const char *store_path(const struct store *store);

/* CKR_TOKEN_WRITE_PROTECTED if a write could not succeed; worth asking before slow TPM work. */
MUST_USE CK_RV store_check_writable(struct store *store);

/*
 * A number, never 0, that changes with every commit by any process, so that what was read under the
 * same revision can be used again. While nothing changes it costs two system calls and no file
 * lock.
 */
MUST_USE CK_RV store_revision(struct store *store, uint64_t *revision);

/*
 * Makes this thread's reads of `store`, to the end of the scope, one transaction: its file lock
 * costs more than a read does. Every other thread waits, so keep it short, do nothing with a store
 * but read this one, and take no lock that is held elsewhere while a store is used. Starts as {0}.
 */
struct store_reading {
    struct store *store;
};

MUST_USE CK_RV store_begin_reading(struct store *store, struct store_reading *reading);
void store_reading_clear(struct store_reading *reading);

/*
 * Keeps out other threads and processes that change a token both in the store and in the TPM.
 * Starts as {0}. Taking it makes the folder, if that is not there.
 */
struct store_lock {
    bool held;
    int descriptor;
};

MUST_USE CK_RV store_lock_take(struct store *store, struct store_lock *lock);
void store_lock_clear(struct store_lock *lock);

/* Runs SQLite's integrity and foreign key checks. */
MUST_USE CK_RV store_check_integrity(struct store *store);

/* Row ids or slot ids, in rising order. Starts as {0}. */
struct ids {
    int64_t *items;
    size_t size;
    size_t capacity;
};

void ids_clear(struct ids *ids);
