#include "doctor/throwaway_store.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <signal.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/settings.h"
#include "base/text.h"
#include "crypto/random.h"
#include "token/admin.h"
#include "tpm/rehearsal/rehearsal.h"

#define NAME_START "holdfast-self-test."

enum {
    RANDOM_SIZE = 8,
    MAX_PREFIX_SIZE = PATH_MAX / 2,
};

static const char *temporary_folder(void)
{
    const char *chosen = setting("TMPDIR");
    return chosen && chosen[0] == '/' && strlen(chosen) + sizeof "/" NAME_START <= MAX_PREFIX_SIZE
               ? chosen
               : "/var/tmp";
}

const char *throwaway_store_prefix(void)
{
    static char prefix[MAX_PREFIX_SIZE];
    snprintf(prefix, sizeof prefix, "%s/" NAME_START, temporary_folder());
    return prefix;
}

/* Like all that the self-test prints, it names no path. */
static CK_RV folder_failure(const char *action)
{
    return FAIL(CKR_FUNCTION_FAILED,
                "cannot %s a temporary folder: %s; set TMPDIR to a folder that you can write to",
                action, strerror(errno));
}

/* One level down, since a store locks its own folder. */
static CK_RV open_store(const char *folder, struct store **out)
{
    char inner[PATH_MAX + sizeof "/store"];
    snprintf(inner, sizeof inner, "%s/store", folder);
    return store_open(inner, out);
}

/* Gives a descriptor, or -1. Another user's store is passed over: it could name any TCTI. */
static int lock_folder(const char *folder, int operation)
{
    struct stat status;
    const int descriptor = open(folder, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    if (descriptor < 0)
        return -1;
    if (fstat(descriptor, &status) == 0 && status.st_uid == geteuid() &&
        flock(descriptor, operation) == 0 && access(folder, F_OK) == 0)
        return descriptor;
    close(descriptor);
    return -1;
}

static CK_RV free_indices(const char *folder)
{
    OWNED(store) store = NULL;
    AUTO(ids) slots = {0};
    TRY(open_store(folder, &store));
    TRY(store_slots(store, &slots));
    for (size_t i = 0; i < slots.size; i++) {
        OWNED(token) token = NULL;
        TRY(token_open(store, slots.items[i], &token));
        TRY(token_delete(token));
    }
    struct unowned_index left;
    TRY(token_free_unowned_indices(store));
    TRY(store_unowned_index_next(store, 0, &left));
    if (left.id != 0)
        return FAIL(CKR_DEVICE_ERROR,
                    "the TPM did not free the NV index 0x%08x; run the self-test again, which "
                    "tries once more",
                    left.index);
    return CKR_OK;
}

static int remove_entry(const char *path, UNUSED const struct stat *status, UNUSED int type,
                        UNUSED struct FTW *place)
{
    return remove(path);
}

/* Hold the folder's lock. Wherever this is cut short, it can be run again. */
static CK_RV remove_folder(const char *folder)
{
    TRY(free_indices(folder));
    return nftw(folder, remove_entry, 2, FTW_DEPTH | FTW_PHYS) == 0 ? CKR_OK
                                                                    : folder_failure("remove");
}

static CK_RV watch(const char *folder, int lifeline)
{
    char nothing;
    if (read(lifeline, &nothing, 1) != 0 || lock_folder(folder, LOCK_EX) < 0)
        return CKR_OK;
    OWNED(tpm) tpm = NULL;
    if (tpm_open(settings_tcti(NULL), NULL, NULL, &tpm) != CKR_OK ||
        tpm_flush_abandoned(tpm) != CKR_OK)
        failure_forget();
    return remove_folder(folder);
}

/* With its signals blocked and a process group of its own, it outlives what ends its parent. */
static CK_RV start_watcher(struct throwaway_store *throwaway)
{
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) != 0)
        return FAIL(CKR_FUNCTION_FAILED, "cannot make a pipe: %s", strerror(errno));
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, &before);
    const pid_t child = fork();
    if (child == 0) {
        close(ends[1]);
        _exit(watch(throwaway->folder, ends[0]) == CKR_OK ? 0 : 1);
    }
    const int error = errno;
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    close(ends[0]);
    if (child < 0) {
        close(ends[1]);
        return FAIL(CKR_FUNCTION_FAILED, "cannot start a process: %s", strerror(error));
    }
    setpgid(child, child);
    throwaway->watcher = child;
    throwaway->lifeline = ends[1];
    return CKR_OK;
}

CK_RV throwaway_store_begin(struct throwaway_store *throwaway)
{
    uint8_t random[RANDOM_SIZE];
    char digits[2 * RANDOM_SIZE + 1];
    TRY(random_fill(random, sizeof random));
    text_hex(ARRAY_VIEW(random), digits);
    snprintf(throwaway->folder, sizeof throwaway->folder, "%s%s", throwaway_store_prefix(), digits);
    TRY(start_watcher(throwaway));
    /* Until it is locked, another run's sweep may take the folder for a dead run's. */
    do {
        if (mkdir(throwaway->folder, S_IRWXU) != 0)
            return folder_failure("make");
        throwaway->lock = lock_folder(throwaway->folder, LOCK_EX);
    } while (throwaway->lock < 0 && errno == ENOENT);
    if (throwaway->lock >= 0)
        return open_store(throwaway->folder, &throwaway->store);
    const CK_RV rv = folder_failure("lock");
    rmdir(throwaway->folder);
    return rv;
}

CK_RV throwaway_store_end(struct throwaway_store *throwaway)
{
    CK_RV rv = CKR_OK;
    if (throwaway->store)
        store_close(throwaway->store);
    if (throwaway->lock > 0) {
        rv = remove_folder(throwaway->folder);
        close(throwaway->lock);
    }
    if (throwaway->watcher > 0) {
        kill(throwaway->watcher, SIGKILL);
        waitpid(throwaway->watcher, NULL, 0);
        close(throwaway->lifeline);
    }
    *throwaway = (struct throwaway_store){0};
    return rv;
}

static CK_RV sweep_one(const char *name, size_t *removed)
{
    char folder[PATH_MAX];
    snprintf(folder, sizeof folder, "%s/%s", temporary_folder(), name);
    const int lock = lock_folder(folder, LOCK_EX | LOCK_NB);
    if (lock < 0)
        return CKR_OK;
    const CK_RV rv = remove_folder(folder);
    close(lock);
    *removed += rv == CKR_OK;
    return rv;
}

/* Not a file that the user has named alike, such as a saved report. */
static bool is_our_name(const char *name)
{
    uint8_t random[RANDOM_SIZE];
    return strlen(name) == strlen(NAME_START) + 2 * sizeof random &&
           strncmp(name, NAME_START, strlen(NAME_START)) == 0 &&
           text_unhex(view_of_string(name + strlen(NAME_START)), random);
}

CK_RV throwaway_stores_sweep(size_t *removed)
{
    DIR *entries = opendir(temporary_folder());
    if (!entries)
        return folder_failure("look for");
    CK_RV rv = CKR_OK;
    for (const struct dirent *entry; rv == CKR_OK && (entry = readdir(entries));)
        if (is_our_name(entry->d_name))
            rv = sweep_one(entry->d_name, removed);
    closedir(entries);
    return rv;
}
