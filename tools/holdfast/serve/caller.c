#include "serve/caller.h"

#include <fcntl.h>
#include <linux/major.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <time.h>
#include <unistd.h>

#include "serve/wire.h"

enum {
    MAX_ANCESTORS = 8,
    MAX_NOTED_LOGINS = 32,
    MAX_ENVIRONMENT_SIZE = 128 * 1024,
    NANOSECONDS = 1000000000,
};

/* The fields of /proc/PID/stat, by their numbers in proc(5). */
enum stat_field {
    STAT_PARENT = 4,
    STAT_GROUP = 5,
    STAT_SESSION = 6,
    STAT_TERMINAL = 7,
    STAT_FOREGROUND_GROUP = 8,
    STAT_STARTED = 22,
};

/* Starts as {.folder = -1}. The open folder stays that process's, whoever gets its id next. */
struct process {
    int folder;
    char name[32];
    long long stat[STAT_STARTED + 1];
};

static void process_clear(struct process *process)
{
    descriptor_close(&process->folder);
}

/* Gives the size of what it has read, and puts a NUL after that. */
static size_t process_read(const struct process *process, const char *name, char *out,
                           size_t capacity)
{
    DESCRIPTOR file = openat(process->folder, name, O_RDONLY | O_CLOEXEC);
    const ssize_t size = file < 0 ? 0 : read(file, out, capacity - 1);
    out[size > 0 ? size : 0] = '\0';
    return size > 0 ? (size_t)size : 0;
}

static bool process_open(long long pid, uint64_t seen, struct process *out)
{
    char text[1024];
    snprintf(text, sizeof text, "/proc/%lld", pid);
    out->folder = open(text, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    process_read(out, "stat", text, sizeof text);
    const char *name = strchr(text, '(');
    char *rest = strrchr(text, ')');
    if (!name || !rest || strlen(rest) < sizeof ") S")
        return false;
    snprintf(out->name, sizeof out->name, "%.*s", (int)(rest - name - 1), name + 1);
    rest += strlen(") S");
    for (size_t field = STAT_PARENT; field <= STAT_STARTED; field++)
        out->stat[field] = strtoll(rest, &rest, 10);
    return (uint64_t)out->stat[STAT_STARTED] <= seen;
}

/* Its words with spaces between them, less the folder of the first. */
static void read_command(const struct process *process, char *out, size_t capacity)
{
    size_t size = process_read(process, "cmdline", out, capacity);
    while (size > 0 && (out[size - 1] == '\0' || out[size - 1] == ' '))
        out[--size] = '\0';
    const char *slash = memrchr(out, '/', strcspn(out, " "));
    for (size_t i = 0; i < size; i++)
        if (out[i] == '\0')
            out[i] = ' ';
    if (slash)
        memmove(out, slash + 1, strlen(slash));
}

void caller_pin(pid_t pid, struct caller *out)
{
    struct timespec now = {0};
    clock_gettime(CLOCK_BOOTTIME, &now);
    const uint64_t hertz = (uint64_t)sysconf(_SC_CLK_TCK);
    *out = (struct caller){.pid = pid,
                           .seen = (uint64_t)now.tv_sec * hertz +
                                   (uint64_t)now.tv_nsec * hertz / NANOSECONDS};
}

/* Its name and any subcommand, as in "git push". Its other words may hold a password. */
static void read_title(const struct process *process, char *out, size_t capacity)
{
    char words[256];
    const size_t size = process_read(process, "cmdline", words, sizeof words);
    const char *second = strlen(words) < size ? words + strlen(words) + 1 : "";
    const bool is_subcommand = second[0] && !second[strspn(second, "abcdefghijklmnopqrstuvwxyz")];
    snprintf(out, capacity, "%s%s%.20s", process->name, is_subcommand ? " " : "",
             is_subcommand ? second : "");
}

static bool says_little(const char *name)
{
    static const char *const NAMES[] = {"sh", "bash", "dash", "zsh", "fish", "ssh", "timeout"};
    for (size_t i = 0; i < LENGTH(NAMES); i++)
        if (strcmp(name, NAMES[i]) == 0)
            return true;
    return false;
}

void caller_describe(struct caller *caller)
{
    AUTO(process) process = {.folder = -1};
    if (caller->is_described || !process_open(caller->pid, caller->seen, &process))
        return;
    caller->is_described = true;
    memcpy(caller->program, process.name, sizeof caller->program);
    read_command(&process, caller->command, sizeof caller->command);
    long long parent = process.stat[STAT_PARENT];
    for (int i = 0; i < MAX_ANCESTORS && parent > 1 && !caller->started_by[0]; i++) {
        AUTO(process) ancestor = {.folder = -1};
        if (!process_open(parent, caller->seen, &ancestor) ||
            ancestor.stat[STAT_SESSION] != process.stat[STAT_SESSION])
            return;
        if (!says_little(ancestor.name))
            read_title(&ancestor, caller->started_by, sizeof caller->started_by);
        parent = ancestor.stat[STAT_PARENT];
    }
}

/* A job in the background has none: its shell would read the PIN as a command. */
static void find_terminal(const struct process *process, char *out, size_t capacity)
{
    const dev_t device = (dev_t)process->stat[STAT_TERMINAL];
    char path[32];
    snprintf(path, sizeof path,
             major(device) == UNIX98_PTY_SLAVE_MAJOR ? "root/dev/pts/%u" : "root/dev/tty%u",
             minor(device));
    if (major(device) == TTY_MAJOR && minor(device) >= 64)
        snprintf(path, sizeof path, "root/dev/ttyS%u", minor(device) - 64);
    /* In a container, a terminal of the same name may be another one than ours. */
    const char *ours = path + strlen("root");
    struct stat here;
    struct stat there;
    if (process->stat[STAT_GROUP] == process->stat[STAT_FOREGROUND_GROUP] &&
        stat(ours, &here) == 0 && fstatat(process->folder, path, &there, 0) == 0 &&
        here.st_rdev == device && here.st_dev == there.st_dev && here.st_ino == there.st_ino)
        snprintf(out, capacity, "%s", ours);
}

static bool has_variable(struct view environment, const char *start)
{
    for (size_t at = 0; at < environment.size; at += strlen((char *)environment.data + at) + 1)
        if (view_starts_with(view_after(environment, at), start))
            return true;
    return false;
}

/* False if the caller has written its title over its environment. */
static bool read_place(const struct caller *caller, bool forwards, struct place *out)
{
    *out = (struct place){0};
    AUTO(process) process = {.folder = -1};
    char buffer[MAX_ENVIRONMENT_SIZE];
    if (!process_open(caller->pid, caller->seen, &process))
        return true;
    const struct view environment =
        view_of(buffer, process_read(&process, "environ", buffer, sizeof buffer));
    if (!forwards)
        find_terminal(&process, out->terminal, sizeof out->terminal);
    /* In tmux and screen, the variables tell where the session began, not where the person is. */
    const bool may_have_moved =
        has_variable(environment, "TMUX=") || has_variable(environment, "STY=");
    if (!has_variable(environment, "SSH_CONNECTION=") && !(may_have_moved && out->terminal[0]))
        display_parse(environment, &out->display);
    const bool is_intact = has_variable(environment, "PATH=");
    wipe(buffer, environment.size);
    return is_intact;
}

static struct {
    pthread_mutex_t mutex;
    struct {
        struct fingerprint host;
        struct display display;
    } items[MAX_NOTED_LOGINS];
    size_t next;
} logins = {.mutex = PTHREAD_MUTEX_INITIALIZER};

/* Hold the mutex. MAX_NOTED_LOGINS if there is none. */
static size_t find_login(const struct fingerprint *host)
{
    size_t i = 0;
    while (i < MAX_NOTED_LOGINS && strcmp(logins.items[i].host.text, host->text) != 0)
        i++;
    return i;
}

void caller_note_login(const struct caller *caller, const struct fingerprint *host)
{
    struct place place;
    if (!read_place(caller, true, &place))
        return;
    LOCK(&logins.mutex);
    size_t i = find_login(host);
    if (i == MAX_NOTED_LOGINS)
        i = logins.next++ % MAX_NOTED_LOGINS;
    logins.items[i].host = *host;
    logins.items[i].display = place.display;
}

void caller_place(const struct caller *caller, const struct fingerprint *forwarder,
                  struct place *out)
{
    if (read_place(caller, forwarder != NULL, out) || !forwarder)
        return;
    LOCK(&logins.mutex);
    const size_t i = find_login(forwarder);
    if (i < MAX_NOTED_LOGINS)
        out->display = logins.items[i].display;
}
