#include "support/scratch.h"

#include <errno.h>
#include <ftw.h>
#include <signal.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "support/assertions.h"

/* Not under TMPDIR: a socket's path must be short, and Ubuntu confines swtpm to a few folders. */
static char folder[] = "/tmp/holdfast-test.XXXXXX";
static pid_t owner;

struct known_path {
    struct known_path *next;
    char text[256];
};

static struct known_path *known_paths;

static int remove_entry(const char *path, UNUSED const struct stat *status, UNUSED int type,
                        UNUSED struct FTW *place)
{
    remove(path);
    return 0;
}

void scratch_remove(const char *path)
{
    nftw(path, remove_entry, 16, FTW_DEPTH | FTW_PHYS);
}

static void remove_folder(void)
{
    if (getpid() == owner)
        scratch_remove(folder);
}

static void make_folder(void)
{
    assert_non_null(mkdtemp(folder));
    owner = getpid();
    assert_int_equal(atexit(remove_folder), 0);
    assert_int_equal(setenv("HOME", folder, 1), 0);
}

const char *scratch_path(const char *name)
{
    if (!owner)
        make_folder();
    for (struct known_path *path = known_paths; path; path = path->next)
        if (strcmp(path->text + sizeof folder, name) == 0)
            return path->text;

    struct known_path *path = malloc(sizeof *path);
    assert_non_null(path);
    path->next = known_paths;
    known_paths = path;
    const int size = snprintf(path->text, sizeof path->text, "%s/%s", folder, name);
    assert_in_range(size, 1, sizeof path->text - 1);
    return path->text;
}

const char *scratch_new_store(void)
{
    const char *store = scratch_path("store");
    scratch_remove(store);
    assert_int_equal(setenv("HOLDFAST_STORE", store, 1), 0);
    return store;
}

pid_t child_start(const char *const *command)
{
    const pid_t parent = getpid();
    const pid_t child = fork();
    assert_true(child >= 0);
    if (child > 0)
        return child;
    if (prctl(PR_SET_PDEATHSIG, SIGTERM) == 0 && getppid() == parent)
        execvp(command[0], (char *const *)command);
    perror(command[0]);
    _exit(127);
}

int child_wait(pid_t child)
{
    int status = 0;
    while (waitpid(child, &status, 0) < 0)
        assert_int_equal(errno, EINTR);
    return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

int child_run(const char *const *command)
{
    return child_wait(child_start(command));
}

void child_stop(pid_t child, int signal_number)
{
    assert_true(child > 0);
    kill(child, signal_number);
    child_wait(child);
}
