#include "token/forked_child.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/log.h"
#include "base/settings.h"

enum {
    MAX_NOTED_TOKENS = 256
};

struct process {
    pid_t id; /* 0 if there is no such process */
    uid_t user;
    char store_path[PATH_MAX]; /* of the file; empty if it has no store */
    int64_t token_slots[MAX_NOTED_TOKENS];
    size_t tokens;
};

/* Both outlive C_Finalize and fork. */
static struct process self;
static struct process parent;

static bool is_worker(void)
{
    return parent.id != 0 && parent.user != self.user;
}

static bool has_slot(const int64_t *slots, size_t length, int64_t id)
{
    for (size_t i = 0; i < length; i++)
        if (slots[i] == id)
            return true;
    return false;
}

static bool can_access(const char *path, int mode)
{
    return faccessat(AT_FDCWD, path, mode, AT_EACCESS) == 0;
}

static bool takes_parents_store(const struct store *own)
{
    return parent.id != 0 && !setting("HOLDFAST_STORE") &&
           !(own && can_access(store_path(own), F_OK)) && can_access(parent.store_path, R_OK);
}

/* Only a lack of memory is a failure: a user may have no home, or one with too long a path. */
static CK_RV open_folder(const char *folder, struct store **out)
{
    return store_open(folder, out) == CKR_HOST_MEMORY ? CKR_HOST_MEMORY : CKR_OK;
}

CK_RV process_open_store(struct store **out)
{
    if (self.id != getpid())
        parent = self;
    self = (struct process){.id = getpid(), .user = geteuid()};
    /* A worker cannot be given HOLDFAST_LOG easily, and its standard error is the server's log. */
    log_set_default(is_worker() ? LOG_LEVEL_ERROR : LOG_LEVEL_SILENT);

    char folder[PATH_MAX];
    OWNED(store) own = NULL;
    if (settings_store_folder(folder, sizeof folder) == CKR_OK)
        TRY(open_folder(folder, &own));
    if (takes_parents_store(own)) {
        memcpy(folder, parent.store_path, sizeof folder);
        *strrchr(folder, '/') = '\0';
        failure_forget();
        TRY(open_folder(folder, out));
    } else {
        *out = TAKE(own);
    }
    if (*out)
        snprintf(self.store_path, sizeof self.store_path, "%s", store_path(*out));
    return CKR_OK;
}

void process_note_token(CK_SLOT_ID id)
{
    if (self.tokens < MAX_NOTED_TOKENS && !has_slot(self.token_slots, self.tokens, (int64_t)id))
        self.token_slots[self.tokens++] = (int64_t)id;
}

bool worker_expects_token(CK_SLOT_ID id)
{
    return is_worker() && has_slot(parent.token_slots, parent.tokens, (int64_t)id);
}

CK_RV worker_add_expected_slots(struct ids *slots)
{
    if (!is_worker() || parent.tokens == 0)
        return CKR_OK;
    int64_t *items = reallocarray(slots->items, slots->size + parent.tokens, sizeof *items);
    if (!items)
        return CKR_HOST_MEMORY;
    slots->items = items;
    slots->capacity = slots->size + parent.tokens;
    for (size_t i = 0; i < parent.tokens; i++)
        if (!has_slot(items, slots->size, parent.token_slots[i]))
            items[slots->size++] = parent.token_slots[i];
    return CKR_OK;
}

CK_RV worker_token_missing(CK_SLOT_ID id, CK_RV found)
{
    if (!can_access(parent.store_path, R_OK) && errno == EACCES)
        return FAIL(CKR_NO_PERMISSION,
                    "this process has become user %u, who may not read the store %s; let that user "
                    "read it and its folder, and reload the server",
                    self.user, parent.store_path);
    if (found != CKR_OK && found != CKR_SLOT_ID_INVALID)
        return found;
    if (strcmp(self.store_path, parent.store_path) != 0 && can_access(self.store_path, F_OK))
        return FAIL(CKR_FUNCTION_FAILED,
                    "this process has become user %u, whose own store %s hides %s; name the right "
                    "folder in HOLDFAST_STORE",
                    self.user, self.store_path, parent.store_path);
    return FAIL(CKR_FUNCTION_FAILED, "the token in slot %lu of %s is gone; restart the server", id,
                parent.store_path);
}
