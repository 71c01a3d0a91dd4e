#include "serve/upstream.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/deadline.h"
#include "cli/output.h"
#include "cli/text_file.h"
#include "cli/verb.h"
#include "serve/wire.h"

enum {
    START_SECONDS = 5,
    START_POLL_MILLISECONDS = 5,
};

static struct {
    const char *given;
    char path[PATH_MAX];   /* of the private agent */
    pthread_mutex_t mutex; /* for starting the private agent */
    pid_t pid;
} agent = {.mutex = PTHREAD_MUTEX_INITIALIZER};

CK_RV upstream_begin(const char *path, const char *own_socket)
{
    struct stat ours;
    struct stat theirs;
    if (path && stat(own_socket, &ours) == 0 && stat(path, &theirs) == 0 &&
        ours.st_dev == theirs.st_dev && ours.st_ino == theirs.st_ino)
        return FAIL(CKR_USAGE, "--upstream names this agent's own socket");
    agent.given = path;
    return path_format(agent.path, "%s.upstream", own_socket);
}

void upstream_end(void)
{
    if (agent.pid > 0 && kill(agent.pid, SIGKILL) == 0) {
        waitpid(agent.pid, NULL, 0);
        unlink(agent.path);
    }
    agent.pid = 0;
}

static bool spawn_private(void)
{
    const char *const words[] = {"ssh-agent", "-D", "-a", agent.path, NULL};
    CLEANUP(posix_spawn_file_actions_destroy) posix_spawn_file_actions_t actions;
    CLEANUP(posix_spawnattr_destroy) posix_spawnattr_t attributes;
    sigset_t none;
    sigemptyset(&none);
    posix_spawn_file_actions_init(&actions);
    posix_spawnattr_init(&attributes);
    return posix_spawn_file_actions_addopen(&actions, STDOUT_FILENO, "/dev/null", O_WRONLY, 0) ==
               0 &&
           posix_spawn_file_actions_addclosefrom_np(&actions, STDERR_FILENO + 1) == 0 &&
           posix_spawnattr_setsigmask(&attributes, &none) == 0 &&
           posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK) == 0 &&
           posix_spawnp(&agent.pid, words[0], &actions, &attributes, (char *const *)words,
                        environ) == 0;
}

/* In a folder such as /tmp, another user can listen at that name first, and would get the keys. */
static bool connect_private(int *socket)
{
    struct ucred peer;
    if (socket_connect(agent.path, socket) == CKR_OK && socket_peer_is_trusted(*socket, &peer))
        return true;
    descriptor_close(socket);
    return false;
}

static CK_RV start_private(int *socket)
{
    LOCK(&agent.mutex);
    if (connect_private(socket))
        return CKR_OK;
    upstream_end();
    unlink(agent.path);
    const struct deadline deadline = deadline_in(spawn_private() ? START_SECONDS : 0);
    while (milliseconds_until(deadline) > 0) {
        if (connect_private(socket))
            return CKR_OK;
        poll(NULL, 0, START_POLL_MILLISECONDS);
    }
    say("holdfast: cannot start ssh-agent to hold other keys; install it, or give --upstream");
    return CKR_FUNCTION_FAILED;
}

static CK_RV connect_for(struct upstream *upstream, uint8_t type)
{
    if (agent.given) {
        const CK_RV rv = socket_connect(agent.given, &upstream->socket);
        if (rv == CKR_OK || errno == EAGAIN) /* it is there, but busy */
            return rv;
    }
    if (connect_private(&upstream->socket))
        return CKR_OK;
    const bool must_keep = type == SSH_AGENTC_ADD_IDENTITY || type == SSH_AGENTC_LOCK ||
                           type == SSH_AGENTC_ADD_ID_CONSTRAINED ||
                           type == SSH_AGENTC_ADD_SMARTCARD_KEY ||
                           type == SSH_AGENTC_ADD_SMARTCARD_KEY_CONSTRAINED;
    return must_keep ? start_private(&upstream->socket) : CKR_NOT_FOUND;
}

void upstream_clear(struct upstream *upstream)
{
    descriptor_close(&upstream->socket);
    upstream->bound = 0;
}

static CK_RV round_trip(const struct upstream *upstream, struct view message, int milliseconds,
                        struct bytes *reply)
{
    TRY(message_send(upstream->socket, message));
    if (!message_await(upstream->socket, upstream->client, milliseconds))
        return FAIL(CKR_FUNCTION_FAILED, "the upstream agent did not answer");
    return message_receive(upstream->socket, reply);
}

static CK_RV exchange(struct upstream *upstream, struct view message, int patience,
                      struct bytes *reply)
{
    if (upstream->socket < 0)
        TRY(connect_for(upstream, message.data[0]));
    /* An agent that does not know bindings refuses them, and ssh too would then go on. */
    for (; upstream->bound < upstream->bindings->size; upstream->bound++)
        TRY(round_trip(upstream, VIEW(upstream->bindings->items[upstream->bound].message), patience,
                       reply));
    return round_trip(upstream, message, patience, reply);
}

CK_RV upstream_exchange(struct upstream *upstream, struct view message, int patience,
                        struct bytes *reply)
{
    const CK_RV rv = exchange(upstream, message, patience, reply);
    if (rv != CKR_OK)
        upstream_clear(upstream);
    return rv;
}
