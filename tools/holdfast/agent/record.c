#include "agent/record.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/deadline.h"
#include "base/settings.h"
#include "cli/files.h"
#include "cli/text_file.h"

#define LOADED_LINE "loaded"

void agent_record_clear(struct agent_record *record)
{
    identities_clear(&record->served);
    agent_options_clear(&record->options);
    identities_clear(&record->identities);
    *record = (struct agent_record){0};
}

/* The folder need not exist. Under /tmp, someone else may have made it first. */
static CK_RV find_folder(char folder[PATH_MAX])
{
    const char *base = setting("XDG_RUNTIME_DIR");
    if (!base || access(base, W_OK) != 0)
        base = setting("TMPDIR") ? setting("TMPDIR") : "/tmp";
    TRY(path_format(folder, "%s/holdfast-agent-%u", base, (unsigned)geteuid()));
    struct stat status;
    if (lstat(folder, &status) == 0 &&
        (!S_ISDIR(status.st_mode) || status.st_uid != geteuid() || status.st_mode & 077))
        return FAIL(CKR_NO_PERMISSION,
                    "%s is not a folder for you alone; remove it, or set XDG_RUNTIME_DIR", folder);
    return CKR_OK;
}

/* It is named for the socket itself, since the next agent may listen at the same path. */
static CK_RV find_file(char path[PATH_MAX])
{
    const char *socket = setting("SSH_AUTH_SOCK");
    struct stat status;
    if (!socket || stat(socket, &status) != 0)
        return FAIL(CKR_FUNCTION_FAILED, "the agent has ended; start it again");
    char folder[PATH_MAX];
    TRY(find_folder(folder));
    return path_format(path, "%s/%jx-%jx-%lx", folder, (uintmax_t)status.st_ino,
                       (uintmax_t)status.st_mtim.tv_sec, status.st_mtim.tv_nsec);
}

/* The text is "DIGEST:SERIAL:COMMENT:". The last colon keeps a comment's trailing blanks. */
static CK_RV read_identity(const char *text, struct identities *out)
{
    struct identity identity = {0};
    const char *serial = strchrnul(text, ':');
    const char *comment = *serial ? strchrnul(serial + 1, ':') : serial;
    if (strlen(comment) < 2)
        return CKR_OK;
    snprintf(identity.digest, sizeof identity.digest, "%.*s", (int)(serial - text), text);
    snprintf(identity.serial, sizeof identity.serial, "%.*s", (int)(comment - serial - 1),
             serial + 1);
    snprintf(identity.comment, sizeof identity.comment, "%.*s", (int)strlen(comment) - 2,
             comment + 1);
    return identities_add(out, &identity);
}

static CK_RV write_identities(const char *name, const struct identities *identities,
                              struct bytes *out)
{
    for (size_t i = 0; i < identities->size; i++) {
        const struct identity *identity = &identities->items[i];
        TRY(line_append(out, "%s=%s:%s:%s:", name, identity->digest, identity->serial,
                        identity->comment));
    }
    return CKR_OK;
}

static CK_RV read_line(const char *line, const char *path, struct agent_record *out)
{
    if (line_value(line, "key"))
        return read_identity(line_value(line, "key"), &out->identities);
    if (line_value(line, "served"))
        return read_identity(line_value(line, "served"), &out->served);
    if (line_value(line, "load"))
        out->load = (uint32_t)strtoul(line_value(line, "load"), NULL, 10);
    else if (line_value(line, "since"))
        out->since = strtoll(line_value(line, "since"), NULL, 10);
    else if (strcmp(line, LOADED_LINE) == 0)
        out->loaded = true;
    else
        return agent_options_read(&out->options, line, path);
    return CKR_OK;
}

CK_RV agent_record_read(struct agent_record *out)
{
    char path[PATH_MAX];
    TRY(find_file(path));
    if (access(path, F_OK) != 0)
        return CKR_OK;
    AUTO(bytes) text = {0};
    TRY(file_read_text(path, &text));
    char *rest = (char *)text.data;
    for (const char *line; (line = line_next(&rest));)
        TRY(read_line(line, path, out));
    return CKR_OK;
}

CK_RV agent_record_write(const struct agent_record *record)
{
    char path[PATH_MAX];
    TRY(find_file(path));
    AUTO(bytes) text = {0};
    if (record->loaded)
        TRY(line_append(&text, LOADED_LINE "\nload=%" PRIu32 "\nsince=%" PRId64, record->load,
                        record->since));
    TRY(agent_options_write(&record->options, &text));
    TRY(write_identities("key", &record->identities, &text));
    TRY(write_identities("served", &record->served, &text));
    return file_replace(path, VIEW(text));
}

int64_t seconds_since_boot(void)
{
    return boot_time_ms() / 1000;
}

CK_RV agent_record_lock_take(struct agent_record_lock *lock)
{
    char folder[PATH_MAX];
    TRY(find_folder(folder));
    if (mkdir(folder, 0700) != 0 && errno != EEXIST)
        return file_failure("make the folder", folder);
    /* Now that it exists, whose it is can be checked for good. */
    TRY(find_folder(folder));
    lock->descriptor = open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (lock->descriptor < 0 || TEMP_FAILURE_RETRY(flock(lock->descriptor, LOCK_EX)) != 0)
        return file_failure("lock", folder);
    return CKR_OK;
}

void agent_record_lock_clear(struct agent_record_lock *lock)
{
    if (lock->descriptor >= 0)
        close(lock->descriptor);
    lock->descriptor = -1;
}
