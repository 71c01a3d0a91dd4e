#include "doctor/doctor.h"

#include <grp.h>
#include <limits.h>
#include <sys/stat.h>
#include <unistd.h>

#include "backup/damage_count.h"
#include "base/settings.h"
#include "cli/output.h"

static void check_private(struct report *report, const char *path, unsigned mode)
{
    struct stat status;
    if (stat(path, &status) != 0)
        return;
    if (status.st_uid != geteuid() && status.st_uid != 0)
        report_add(report, VERDICT_WARNING,
                   "%s belongs to another user; if it is yours, run `sudo chown $USER` on it",
                   path);
    /* A web server's workers are given the store in this way, and closing it would stop them. */
    const bool only_group_reads =
        status.st_mode & S_IRWXG && !(status.st_mode & (S_IWGRP | S_IRWXO));
    const struct group *group = only_group_reads ? getgrgid(status.st_gid) : NULL;
    if (group)
        report_add(report, VERDICT_WARNING,
                   "the group %s can read %s, so its members can use each key that needs no PIN, "
                   "if they can reach the TPM; unless a server's workers need that, run `chmod %o` "
                   "on it",
                   group->gr_name, path, mode);
    else if (status.st_mode & (S_IRWXG | S_IRWXO))
        report_add(report, status.st_mode & (S_IWGRP | S_IWOTH) ? VERDICT_FAILED : VERDICT_WARNING,
                   "%s is open to other users (mode %03o); run `chmod %o` on it", path,
                   status.st_mode & 0777, mode);
}

static CK_RV check_content(struct store *store, struct damage_count *damage)
{
    TRY(store_check_integrity(store));
    TRY(damage_count_take(store, damage));
    if (damage_found(damage))
        return FAIL(CKR_STORE_DAMAGED,
                    "%s has damage in %zu of its tokens and %zu of its objects; the rest still "
                    "works, and 'holdfast restore' brings back a backup",
                    store_path(store), damage->damaged_tokens, damage->damaged_objects);
    return CKR_OK;
}

void check_store(struct report *report, struct store *store, const struct tokens *tokens)
{
    report->check = "store";
    char folder[PATH_MAX];
    if (settings_store_folder(folder, sizeof folder) == CKR_OK)
        check_private(report, folder, 0700);
    check_private(report, store_path(store), 0600);

    struct damage_count damage;
    CK_RV rv = check_content(store, &damage);
    if (rv != CKR_OK) {
        report_add(report, VERDICT_FAILED, "%s", explain(rv));
        return;
    }
    if (tokens->size == 0)
        report_add(report, VERDICT_WARNING,
                   "there is no token in %s yet; 'holdfast keygen LABEL' makes one, and a key",
                   store_path(store));
    else
        report_add(report, VERDICT_OK, "%s is intact, with %zu object%s", store_path(store),
                   damage.sound_objects, damage.sound_objects == 1 ? "" : "s");
    rv = store_check_writable(store);
    if (rv != CKR_OK)
        report_add(report, VERDICT_WARNING, "%s", explain(rv));
    if (setting("HOLDFAST_STORE"))
        report_add(report, VERDICT_WARNING,
                   "HOLDFAST_STORE is set, and an agent that lacks it looks elsewhere; set it for "
                   "the agent too");
}
