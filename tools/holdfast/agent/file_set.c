#include "agent/file_set.h"

#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "agent/enabled.h"
#include "agent/session.h"
#include "cli/files.h"
#include "cli/output.h"
#include "cli/text_file.h"

void file_set_clear(struct file_set *set)
{
    for (size_t i = 0; i < set->size; i++)
        if (set->items[i].draft[0])
            unlink(set->items[i].draft);
    free(set->items);
    *set = (struct file_set){0};
}

/* People write units of their own, and may well choose the same name. */
static CK_RV check_origin(const char *unit)
{
    struct stat status;
    AUTO(bytes) text = {0};
    if (stat(unit, &status) != 0 || status.st_size == 0)
        return CKR_OK;
    TRY(file_read_text(unit, &text));
    if (!view_contains(VIEW(text), ORIGIN_WORDS))
        return FAIL(CKR_FUNCTION_FAILED, "Holdfast did not write %s; move it away", unit);
    return CKR_OK;
}

static CK_RV locate(const char *name, struct file_change *change)
{
    struct stat status;
    TRY(name[0] == '/' ? path_format(change->path, "%s", name)
                       : configuration_path(name, change->path));
    if (lstat(change->path, &status) == 0 && S_ISDIR(status.st_mode))
        return FAIL(CKR_FUNCTION_FAILED, "%s is a folder; move it away", change->path);
    return view_starts_with(view_of_string(name), UNIT_FOLDER) ? check_origin(change->path)
                                                               : CKR_OK;
}

static CK_RV add(struct file_set *set, const struct file_change *change)
{
    struct file_change *items = reallocarray(set->items, set->size + 1, sizeof *items);
    if (!items)
        return CKR_HOST_MEMORY;
    set->items = items;
    items[set->size++] = *change;
    return CKR_OK;
}

static CK_RV add_with_draft(struct file_set *set, struct file_change *change)
{
    TRY(path_format(change->draft, "%s.%d~", change->path, (int)getpid()));
    TRY(path_make_folders(change->path));
    return add(set, change);
}

CK_RV file_set_write(struct file_set *set, const char *name, struct view content)
{
    struct file_change change = {.verb = "Wrote"};
    struct stat status;
    TRY(locate(name, &change));
    if (lstat(change.path, &status) == 0 && S_ISLNK(status.st_mode)) {
        char target[PATH_MAX];
        /* `systemctl mask` makes a link to /dev/null. */
        if (!realpath(change.path, target) || stat(target, &status) != 0 ||
            !S_ISREG(status.st_mode))
            return FAIL(CKR_FUNCTION_FAILED, "%s is a link that leads to no file; remove it",
                        change.path);
        memcpy(change.path, target, sizeof target);
    }
    TRY(add_with_draft(set, &change));
    return file_write(change.draft, content);
}

CK_RV file_set_link(struct file_set *set, const char *name, const char *target)
{
    struct file_change change = {.verb = "Linked"};
    char target_path[PATH_MAX];
    TRY(locate(name, &change));
    TRY(configuration_path(target, target_path));
    TRY(add_with_draft(set, &change));
    return symlink(target_path, change.draft) == 0 ? CKR_OK : file_failure("write", change.path);
}

CK_RV file_set_remove(struct file_set *set, const char *name)
{
    struct file_change change = {.verb = "Removed"};
    struct stat status;
    char folder[PATH_MAX];
    TRY(locate(name, &change));
    if (lstat(change.path, &status) != 0)
        return CKR_OK;
    memcpy(folder, change.path, sizeof folder);
    if (access(dirname(folder), W_OK) != 0)
        return file_failure("remove", change.path);
    return add(set, &change);
}

CK_RV file_set_commit(struct file_set *set)
{
    for (struct file_change *change = set->items; change < set->items + set->size; change++) {
        if ((change->draft[0] ? rename(change->draft, change->path) : unlink(change->path)) != 0)
            return file_failure("change", change->path);
        change->draft[0] = '\0';
        say("%s %s", change->verb, change->path);
    }
    return CKR_OK;
}
