/* Running a program from inside a host whose signals and descriptors may be in any state. */
#include "prompt/prompt_process.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "prompt/prompter.h"

bool is_cancelled(int cancel)
{
    return cancel > 0 && await_input(cancel, deadline_in(0));
}

bool await_answer(int descriptor, int cancel, struct deadline deadline)
{
    struct pollfd wanted[] = {{.fd = descriptor, .events = POLLIN},
                              {.fd = cancel > 0 ? cancel : -1, .events = POLLIN}};
    return TEMP_FAILURE_RETRY(poll(wanted, LENGTH(wanted), milliseconds_until(deadline))) > 0 &&
           !wanted[1].revents;
}

/* The two ends of a pipe or a socket pair. 0 means none. */
struct ends {
    int ours;
    int theirs;
};

static void close_end(int *end)
{
    if (*end > 0)
        close(*end);
    *end = 0;
}

static void ends_clear(struct ends *ends)
{
    close_end(&ends->ours);
    close_end(&ends->theirs);
}

/* A host that has closed its standard streams leaves their numbers free, and may yet use them. */
static int above_standard_streams(int descriptor)
{
    if (descriptor > STDERR_FILENO)
        return descriptor;
    const int moved = fcntl(descriptor, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
    close(descriptor);
    return moved < 0 ? 0 : moved;
}

static bool adopt(struct ends *ends, const int pair[2])
{
    ends->ours = above_standard_streams(pair[0]);
    ends->theirs = above_standard_streams(pair[1]);
    return ends->ours && ends->theirs;
}

/* Its input is a socket, because only that can be written to with no risk of SIGPIPE. */
static bool open_streams(struct ends *input, struct ends *output)
{
    int pair[2];
    return socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, pair) == 0 && adopt(input, pair) &&
           pipe2(pair, O_CLOEXEC) == 0 && adopt(output, pair);
}

static bool plan_descriptors(posix_spawn_file_actions_t *actions, int input, int output)
{
    return posix_spawn_file_actions_adddup2(actions, input, STDIN_FILENO) == 0 &&
           posix_spawn_file_actions_adddup2(actions, output, STDOUT_FILENO) == 0 &&
           posix_spawn_file_actions_addopen(actions, STDERR_FILENO, "/dev/null", O_WRONLY, 0) ==
               0 &&
           posix_spawn_file_actions_addclosefrom_np(actions, STDERR_FILENO + 1) == 0;
}

/* What the host ignores or blocks would otherwise be inherited. */
static bool plan_signals(posix_spawnattr_t *attributes, bool own_group)
{
    const short flags =
        POSIX_SPAWN_SETSIGDEF | POSIX_SPAWN_SETSIGMASK | (own_group ? POSIX_SPAWN_SETPGROUP : 0);
    sigset_t all;
    sigset_t none;
    sigfillset(&all);
    sigemptyset(&none);
    return posix_spawnattr_setsigdefault(attributes, &all) == 0 &&
           posix_spawnattr_setsigmask(attributes, &none) == 0 &&
           posix_spawnattr_setflags(attributes, flags) == 0;
}

/* Gives an errno value. */
static int spawn(pid_t *pid, char *const *command, char *const *environment, bool own_group,
                 int input, int output)
{
    CLEANUP(posix_spawn_file_actions_destroy) posix_spawn_file_actions_t actions;
    CLEANUP(posix_spawnattr_destroy) posix_spawnattr_t attributes;
    posix_spawn_file_actions_init(&actions);
    posix_spawnattr_init(&attributes);
    if (!plan_descriptors(&actions, input, output) || !plan_signals(&attributes, own_group))
        return ENOMEM;
    return posix_spawn(pid, command[0], &actions, &attributes, command, environment);
}

CK_RV prompt_process_start(struct prompt_process *process, const char *path, const char *argument,
                           const struct display *display)
{
    AUTO(ends) input = {0};
    AUTO(ends) output = {0};
    char *const command[] = {(char *)path, (char *)argument, NULL};
    pid_t pid = 0;
    /* With a group of its own, a script can be ended with its window, but cannot use a terminal. */
    const bool own_group = !terminal_is_ours();
    char **environment = display ? display_environment(display, process->variable) : environ;
    const int error =
        (environment || !display) && open_streams(&input, &output)
            ? spawn(&pid, command, environment, own_group, input.theirs, output.theirs)
            : errno;
    if (display)
        free(environment);
    if (pid <= 0 || error)
        return FAIL(CKR_USER_NOT_LOGGED_IN,
                    "cannot run %s to ask for the PIN (%s); set HOLDFAST_ASKPASS to a program that "
                    "can",
                    path, strerror(error));
    process->pid = pid;
    process->leads_group = own_group;
    process->input = input.ours;
    process->output = output.ours;
    input.ours = output.ours = 0;
    return CKR_OK;
}

bool prompt_process_send(const struct prompt_process *process, const char *text)
{
    for (struct view rest = view_of_string(text); rest.size > 0;) {
        const ssize_t sent =
            TEMP_FAILURE_RETRY(send(process->input, rest.data, rest.size, MSG_NOSIGNAL));
        if (sent <= 0)
            return false;
        rest = view_after(rest, (size_t)sent);
    }
    return true;
}

/* A byte at a time and straight into `line`, so that no other buffer ever holds a PIN. */
CK_RV prompt_process_read_line(const struct prompt_process *process, struct bytes *line)
{
    TRY(bytes_resize(line, MAX_ANSWER_SIZE));
    size_t size = 0;
    bool ended = false;
    while (size < MAX_ANSWER_SIZE && !ended) {
        if (!await_answer(process->output, process->cancel, process->deadline))
            return CKR_FUNCTION_CANCELED;
        if (TEMP_FAILURE_RETRY(read(process->output, line->data + size, 1)) != 1)
            break;
        ended = line->data[size] == '\n';
        size += !ended;
    }
    if (size == 0 && !ended)
        return CKR_FUNCTION_CANCELED;
    if (size > 0 && line->data[size - 1] == '\r')
        size--;
    return bytes_resize(line, size);
}

/* It is left unreaped, so that its id cannot pass to another process. */
static bool await_end(pid_t pid, struct deadline deadline)
{
    for (int pause = 1;; pause += pause < 50) {
        siginfo_t info = {0};
        if (waitid(P_PID, (id_t)pid, &info, WEXITED | WNOHANG | WNOWAIT) != 0 || info.si_pid != 0)
            return true;
        if (milliseconds_until(deadline) == 0)
            return false;
        poll(NULL, 0, pause);
    }
}

static void put_an_end_to(const struct prompt_process *process)
{
    const pid_t target = process->leads_group ? -process->pid : process->pid;
    kill(target, SIGTERM);
    if (!await_end(process->pid, deadline_in(GRACE_SECONDS)))
        kill(target, SIGKILL);
}

/* False only if it is known to have failed, or was still there at the deadline. */
static bool finish(struct prompt_process *process, struct deadline deadline)
{
    /* Closing is not enough if the host has forked meanwhile, and its child has a copy. */
    if (process->input)
        shutdown(process->input, SHUT_RDWR);
    close_end(&process->input);
    close_end(&process->output);
    if (process->pid <= 0)
        return true;
    const bool in_time = await_end(process->pid, deadline);
    if (!in_time)
        put_an_end_to(process);

    /* A host that ignores SIGCHLD, or reaps every child, leaves no status to be had. */
    int status = 0;
    const bool known = TEMP_FAILURE_RETRY(waitpid(process->pid, &status, 0)) > 0;
    process->pid = 0;
    return in_time && (!known || status == 0);
}

static bool is_overdue(const struct prompt_process *process)
{
    return milliseconds_until(process->deadline) == 0 || is_cancelled(process->cancel);
}

void prompt_process_clear(struct prompt_process *process)
{
    finish(process, deadline_in(process->pid > 0 && is_overdue(process) ? 0 : GRACE_SECONDS));
}

/* A program that writes again after the line would die of SIGPIPE, and seem to have declined. */
static void skip_the_rest(const struct prompt_process *process)
{
    uint8_t byte = 0;
    for (size_t size = 0; size < MAX_ANSWER_SIZE; size++)
        if (!await_answer(process->output, process->cancel, process->deadline) ||
            TEMP_FAILURE_RETRY(read(process->output, &byte, 1)) != 1)
            return;
}

static CK_RV await_success(struct prompt_process *process)
{
    skip_the_rest(process);
    return !is_overdue(process) && finish(process, process->deadline) ? CKR_OK
                                                                      : CKR_FUNCTION_CANCELED;
}

CK_RV prompt_process_answer(struct prompt_process *process, struct bytes *line)
{
    shutdown(process->input, SHUT_RDWR);
    TRY(prompt_process_read_line(process, line));
    return await_success(process);
}

CK_RV prompt_process_agrees(struct prompt_process *process)
{
    AUTO(bytes) line = LOCKED_BYTES;
    shutdown(process->input, SHUT_RDWR);
    const CK_RV rv = prompt_process_read_line(process, &line);
    if (rv == CKR_HOST_MEMORY)
        return rv;
    if (rv == CKR_OK && line.size > 0 &&
        (line.size != strlen("yes") || strncasecmp((char *)line.data, "yes", line.size) != 0))
        return CKR_FUNCTION_CANCELED;
    return await_success(process);
}
