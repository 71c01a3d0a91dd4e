#include "agent/record.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/settings.h"
#include "cli/files.h"
#include "cli/text_file.h"

#define LOADED_LINE "loaded"

void agent_record_clear(struct agent_record *record)
{
    record->loaded = false;
    agent_options_clear(&record->options);
    identities_clear(&record->identities);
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

static CK_RV read_line(const char *line, const char *path, struct agent_record *out)
{
    struct identity identity = {0};
    if (sscanf(line, "key=%64[^:]:%16[^:]:%255[^\n]", identity.digest, identity.serial,
               identity.comment) == 3) {
        identity.comment[strlen(identity.comment) - 1] = '\0';
        return identities_add(&out->identities, &identity);
    }
    if (strcmp(line, LOADED_LINE) != 0)
        return agent_options_read(&out->options, line, path);
    out->loaded = true;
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
        TRY(line_append(&text, LOADED_LINE));
    TRY(agent_options_write(&record->options, &text));
    for (size_t i = 0; i < record->identities.size; i++) {
        /* The last colon keeps a comment's trailing blanks. */
        const struct identity *identity = &record->identities.items[i];
        TRY(line_append(&text, "key=%s:%s:%s:", identity->digest, identity->serial,
                        identity->comment));
    }
    return file_replace(path, VIEW(text));
}

CK_RV agent_turn_take(struct agent_turn *turn)
{
    char folder[PATH_MAX];
    TRY(find_folder(folder));
    if (mkdir(folder, 0700) != 0 && errno != EEXIST)
        return file_failure("make the folder", folder);
    /* Now that it exists, whose it is can be checked for good. */
    TRY(find_folder(folder));
    turn->descriptor = open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (turn->descriptor < 0 || TEMP_FAILURE_RETRY(flock(turn->descriptor, LOCK_EX)) != 0)
        return file_failure("lock", folder);
    return CKR_OK;
}

void agent_turn_clear(struct agent_turn *turn)
{
    if (turn->descriptor >= 0)
        close(turn->descriptor);
    turn->descriptor = -1;
}
