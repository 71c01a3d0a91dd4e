#include "store/errors.h"

#include <errno.h>
#include <unistd.h>

#include "store/state.h"

static CK_RV disk_full(const char *path)
{
    return FAIL(CKR_DEVICE_MEMORY, "the disk that holds %s is full; free some space and try again",
                path);
}

CK_RV system_failure(int number, const char *action, const char *path)
{
    switch (number) {
    case ENOMEM:
        return CKR_HOST_MEMORY;
    case ENOSPC:
    case EDQUOT:
    case EFBIG:
        return disk_full(path);
    case EROFS:
        return FAIL(CKR_TOKEN_WRITE_PROTECTED, "%s is on a read-only file system", path);
    case EACCES:
    case EPERM:
        return FAIL(CKR_NO_PERMISSION,
                    "no permission to %s %s; check the owner and mode of it and of its folder",
                    action, path);
    default: {
        char text[128];
        return FAIL(CKR_FUNCTION_FAILED, "cannot %s %s: %s", action, path,
                    strerror_r(number, text, sizeof text));
    }
    }
}

CK_RV store_damaged(const struct store *store, const char *why)
{
    if (in_memory(store))
        return FAIL(CKR_STORE_DAMAGED, "the backup is damaged (%s); use another one", why);
    return FAIL(CKR_STORE_DAMAGED,
                "the store %s is damaged (%s); `holdfast restore` brings back a backup",
                store->path, why);
}

static CK_RV read_only(const struct store *store, int code)
{
    if (code == SQLITE_READONLY_DBMOVED)
        return FAIL(CKR_FUNCTION_FAILED, "the store %s has just been replaced; try again",
                    store->path);
    if (code == SQLITE_READONLY_ROLLBACK)
        return FAIL(CKR_NO_PERMISSION,
                    "a write to the store %s was cut short; run `holdfast list` as a user who may "
                    "write to it, which undoes that write",
                    store->path);
    return FAIL(CKR_TOKEN_WRITE_PROTECTED,
                "the store %s is read-only; a change needs write access to it and to its folder",
                store->path);
}

static CK_RV file_failure(const struct store *store, int code)
{
    if (code == SQLITE_IOERR_NOMEM)
        return CKR_HOST_MEMORY;
    /* SQLite does not record the errno of a failed commit, which is then still this thread's. */
    const int recorded = sqlite3_system_errno(store->database);
    const int number = code == SQLITE_CANTOPEN && recorded != 0 ? recorded : errno;
    /* When SQLite cannot create a journal it tries to read one, and reports that errno. */
    if (code == SQLITE_CANTOPEN && number == ENOENT && access(store->path, F_OK) == 0)
        return disk_full(store->path);
    return system_failure(number != 0 ? number : EIO, "use the store", store->path);
}

CK_RV sqlite_result(const struct store *store, int code)
{
    switch (code & 0xff) {
    case SQLITE_OK:
    case SQLITE_ROW:
    case SQLITE_DONE:
        return CKR_OK;
    case SQLITE_NOMEM:
        return CKR_HOST_MEMORY;
    case SQLITE_FULL:
        return disk_full(store->path);
    case SQLITE_READONLY:
        return read_only(store, code);
    case SQLITE_PERM:
        return system_failure(EACCES, "use the store", store->path);
    case SQLITE_CANTOPEN:
    case SQLITE_IOERR:
        return file_failure(store, code);
    case SQLITE_BUSY:
        return FAIL(CKR_FUNCTION_FAILED,
                    "another program keeps the store %s locked; close it and try again",
                    store->path);
    /* The statements are fixed, so what is wrong with one is wrong with the file. */
    case SQLITE_ERROR:
    case SQLITE_CORRUPT:
    case SQLITE_NOTADB:
    case SQLITE_CONSTRAINT:
    case SQLITE_MISMATCH:
    case SQLITE_TOOBIG:
        return store_damaged(store, sqlite3_errmsg(store->database));
    default:
        return FAIL(CKR_FUNCTION_FAILED, "cannot use the store %s: %s", store->path,
                    sqlite3_errstr(code));
    }
}

CK_RV commit_result(const struct store *store, CK_RV rv)
{
    if (rv == CKR_OK || sqlite3_extended_errcode(store->database) != SQLITE_IOERR_DIR_FSYNC)
        return rv;
    /* The journal is gone by then, so the change stands: a new PIN, say, is the one that works. */
    failure_forget();
    return CKR_OK;
}

CK_RV store_token_gone(void)
{
    return FAIL(CKR_DEVICE_REMOVED, "another program has deleted or replaced the token");
}
