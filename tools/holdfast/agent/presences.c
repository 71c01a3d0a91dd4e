#include "agent/presences.h"

#include <glob.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "base/deadline.h"
#include "cli/files.h"
#include "cli/text_file.h"

/* In /proc/PID/stat, which cuts the name short. The state and the parent's id follow. */
#define HELPER_NAME " (ssh-pkcs11-help) "

enum {
    HELPER_EXIT_MILLISECONDS = 300 /* for a helper that its agent has just dismissed */
};

void presences_clear(struct presences *presences)
{
    free(presences->items);
    *presences = (struct presences){0};
}

CK_RV presences_list(struct presences *out)
{
    presences_clear(out);
    struct agent_presence presence;
    for (int64_t cursor = 0; agent_presence_next(&cursor, &presence);) {
        struct agent_presence *items = reallocarray(out->items, out->size + 1, sizeof *items);
        if (!items)
            return CKR_HOST_MEMORY;
        out->items = items;
        items[out->size++] = presence;
    }
    return CKR_OK;
}

bool presences_have_load(const struct presences *presences, uint32_t load)
{
    for (size_t i = 0; i < presences->size; i++)
        if (presences->items[i].load == load)
            return true;
    return false;
}

struct agent_presence presence_find(pid_t agent, uint32_t load)
{
    struct agent_presence found = {0};
    struct agent_presence presence;
    for (int64_t cursor = 0; agent_presence_next(&cursor, &presence);) {
        if (presence.load == load)
            return presence;
        if (agent > 0 && presence.agent == agent)
            found = presence;
    }
    return found;
}

/* The parent of the process with this folder in /proc, if that is an agent's helper; else 0. */
static pid_t agent_of(const char *process)
{
    char path[PATH_MAX];
    AUTO(bytes) text = {0};
    if (path_format(path, "%s/stat", process) != CKR_OK || file_read_text(path, &text) != CKR_OK) {
        failure_forget();
        return 0;
    }
    const char *name = strstr((const char *)text.data, HELPER_NAME);
    return name ? (pid_t)strtol(name + strlen(HELPER_NAME) + 1, NULL, 10) : 0;
}

/* Older modules leave the helper dumpable, so its user can see which files it has open. */
static bool has_open(const char *process, const struct stat *file)
{
    char pattern[PATH_MAX];
    CLEANUP(globfree) glob_t links = {0};
    snprintf(pattern, sizeof pattern, "%s/fd/*", process);
    if (glob(pattern, GLOB_NOSORT, NULL, &links) != 0)
        return false;
    for (size_t i = 0; i < links.gl_pathc; i++) {
        struct stat status;
        if (stat(links.gl_pathv[i], &status) == 0 && status.st_dev == file->st_dev &&
            status.st_ino == file->st_ino)
            return true;
    }
    return false;
}

static pid_t find_older_module(const struct store *store, pid_t only)
{
    struct stat database;
    CLEANUP(globfree) glob_t processes = {0};
    if (stat(store_path(store), &database) != 0 ||
        glob("/proc/[1-9]*", GLOB_NOSORT, NULL, &processes) != 0)
        return 0;
    for (size_t i = 0; i < processes.gl_pathc; i++) {
        const pid_t agent = agent_of(processes.gl_pathv[i]);
        /* A current module shows its presence for longer than it has the database open. */
        if (agent > 0 && (!only || agent == only) && !presence_find(agent, 0).load &&
            has_open(processes.gl_pathv[i], &database) && !presence_find(agent, 0).load)
            return agent;
    }
    return 0;
}

pid_t agent_with_older_module(const struct store *store, pid_t only)
{
    const struct deadline deadline = {monotonic_ms() + HELPER_EXIT_MILLISECONDS};
    pid_t agent = 0;
    while ((agent = find_older_module(store, only)) && milliseconds_until(deadline) > 0)
        poll(NULL, 0, 10);
    return agent;
}
