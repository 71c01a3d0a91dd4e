/* Running a program from inside a host whose signals and descriptors may be in any state. */
#include "token/prompters.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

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
static bool plan_signals(posix_spawnattr_t *attributes)
{
    sigset_t all;
    sigset_t none;
    sigfillset(&all);
    sigemptyset(&none);
    return posix_spawnattr_setsigdefault(attributes, &all) == 0 &&
           posix_spawnattr_setsigmask(attributes, &none) == 0 &&
           posix_spawnattr_setflags(attributes, POSIX_SPAWN_SETSIGDEF | POSIX_SPAWN_SETSIGMASK) ==
               0;
}

/* Gives an errno value. */
static int spawn(pid_t *pid, char *const *command, int input, int output)
{
    CLEANUP(posix_spawn_file_actions_destroy) posix_spawn_file_actions_t actions;
    CLEANUP(posix_spawnattr_destroy) posix_spawnattr_t attributes;
    posix_spawn_file_actions_init(&actions);
    posix_spawnattr_init(&attributes);
    if (!plan_descriptors(&actions, input, output) || !plan_signals(&attributes))
        return ENOMEM;
    return posix_spawn(pid, command[0], &actions, &attributes, command, environ);
}

CK_RV prompt_process_start(struct prompt_process *process, const char *path, const char *argument)
{
    AUTO(ends) input = {0};
    AUTO(ends) output = {0};
    char *const command[] = {(char *)path, (char *)argument, NULL};
    pid_t pid = 0;
    const int error =
        open_streams(&input, &output) ? spawn(&pid, command, input.theirs, output.theirs) : errno;
    if (pid <= 0 || error)
        return FAIL(CKR_USER_NOT_LOGGED_IN,
                    "cannot run %s to ask for the PIN (%s); set HOLDFAST_ASKPASS to a program that "
                    "can",
                    path, strerror(error));
    *process = (struct prompt_process){.pid = pid, .input = input.ours, .output = output.ours};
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
    while (size < MAX_ANSWER_SIZE &&
           TEMP_FAILURE_RETRY(read(process->output, line->data + size, 1)) == 1) {
        ended = line->data[size] == '\n';
        if (ended)
            break;
        size++;
    }
    if (size == 0 && !ended)
        return CKR_FUNCTION_CANCELED;
    if (size > 0 && line->data[size - 1] == '\r')
        size--;
    return bytes_resize(line, size);
}

bool prompt_process_finish(struct prompt_process *process)
{
    /* Closing is not enough if the host has forked meanwhile, and its child has a copy. */
    if (process->input)
        shutdown(process->input, SHUT_RDWR);
    close_end(&process->input);
    close_end(&process->output);

    /* A host that ignores SIGCHLD, or reaps every child, leaves no status to be had. */
    int status = 0;
    const bool known =
        process->pid > 0 && TEMP_FAILURE_RETRY(waitpid(process->pid, &status, 0)) > 0;
    process->pid = 0;
    return !known || status == 0;
}

void prompt_process_clear(struct prompt_process *process)
{
    prompt_process_finish(process);
}

/* A program that writes again after the line would die of SIGPIPE, and seem to have declined. */
static void skip_the_rest(const struct prompt_process *process)
{
    uint8_t byte = 0;
    for (size_t size = 0; size < MAX_ANSWER_SIZE; size++)
        if (TEMP_FAILURE_RETRY(read(process->output, &byte, 1)) != 1)
            return;
}

CK_RV ask_askpass(const char *path, const char *question, struct bytes *pin)
{
    AUTO(prompt_process) process = {0};
    TRY(prompt_process_start(&process, path, question));
    shutdown(process.input, SHUT_RDWR);
    TRY(prompt_process_read_line(&process, pin));
    skip_the_rest(&process);
    return prompt_process_finish(&process) ? CKR_OK : CKR_FUNCTION_CANCELED;
}
