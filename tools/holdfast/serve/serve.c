/* `agent serve`: the process, with a thread for each connection and one for the desktop. */
#include <errno.h>
#include <fcntl.h>
#include <malloc.h>
#include <poll.h>
#include <signal.h>
#include <sys/ioctl.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include "cli/output.h"
#include "serve/approval.h"
#include "serve/client.h"
#include "serve/commands.h"
#include "serve/desktop.h"
#include "serve/listeners.h"
#include "serve/upstream.h"
#include "serve/wire.h"

enum {
    MAX_CONNECTIONS = 512,
    /* All that a host forwards comes from one ssh, which so cannot crowd the others out. */
    MAX_CONNECTIONS_OF_PROCESS = 256,
    KEPT_FOR_CONTROL = 16,
    WANTED_DESCRIPTORS = 8 * MAX_CONNECTIONS,
    STACK_SIZE = 1 << 20,
    RESPITE_MILLISECONDS = 100,
};

struct connection {
    bool is_open;
    bool is_control;
    int socket;
    struct caller caller;
};

static struct {
    const struct invocation *invocation;
    pthread_mutex_t mutex;
    pthread_cond_t closed;
    struct connection connections[MAX_CONNECTIONS];
    size_t open;
} server = {.mutex = PTHREAD_MUTEX_INITIALIZER, .closed = PTHREAD_COND_INITIALIZER};

static void *serve_connection(void *context)
{
    struct connection *connection = context;
    if (connection->is_control)
        command_serve(connection->socket, server.invocation);
    else
        client_serve(connection->socket, &connection->caller);
    LOCK(&server.mutex);
    close(connection->socket);
    connection->is_open = false;
    server.open--;
    pthread_cond_signal(&server.closed);
    return NULL;
}

/* Hold the mutex. NULL if there is no room for another connection of this process. */
static struct connection *find_room(pid_t pid, bool is_control)
{
    struct connection *room = NULL;
    size_t seen = 0;
    size_t of_process = 0;
    for (size_t i = 0; i < MAX_CONNECTIONS && (seen < server.open || !room); i++) {
        struct connection *connection = &server.connections[i];
        seen += connection->is_open;
        of_process += connection->is_open && connection->caller.pid == pid;
        room = room || connection->is_open ? room : connection;
    }
    const bool is_crowded = of_process >= MAX_CONNECTIONS_OF_PROCESS ||
                            server.open >= MAX_CONNECTIONS - KEPT_FOR_CONTROL;
    return is_crowded && !is_control ? NULL : room;
}

static bool start_thread(struct connection *connection)
{
    CLEANUP(pthread_attr_destroy) pthread_attr_t attributes;
    pthread_t thread;
    pthread_attr_init(&attributes);
    pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
    pthread_attr_setstacksize(&attributes, STACK_SIZE);
    return pthread_create(&thread, &attributes, serve_connection, connection) == 0;
}

/* If this succeeds, the connection's thread closes the socket. */
static bool admit(int socket, bool is_control)
{
    struct ucred peer;
    /* A connection from this very process means that the upstream's path leads back here. */
    if (!socket_peer_is_trusted(socket, &peer) || peer.pid == getpid())
        return false;
    LOCK(&server.mutex);
    struct connection *connection = find_room(peer.pid, is_control);
    if (!connection)
        return false;
    connection->is_control = is_control;
    connection->socket = socket;
    caller_pin(peer.pid, &connection->caller);
    connection->is_open = start_thread(connection);
    server.open += connection->is_open;
    return connection->is_open;
}

static void accept_from(int listener, bool is_control)
{
    const int socket = accept4(listener, NULL, NULL, SOCK_CLOEXEC);
    if (socket < 0 && errno != EAGAIN)
        poll(NULL, 0, RESPITE_MILLISECONDS);
    if (socket >= 0 && !admit(socket, is_control))
        close(socket);
}

/* Each thread then closes its prompt, and so restores the terminal that it was asking on. */
static void end_connections(void)
{
    LOCK(&server.mutex);
    for (size_t i = 0; i < MAX_CONNECTIONS; i++)
        if (server.connections[i].is_open)
            shutdown(server.connections[i].socket, SHUT_RDWR);
    while (server.open > 0)
        pthread_cond_wait(&server.closed, &server.mutex);
}

static void *watch_desktop(void *signals)
{
    desktop_watch(approval_lock, *(int *)signals);
    return NULL;
}

/* No thread reads the signal, so that each one sees it. */
static CK_RV serve_until_signal(const struct listeners *listeners, int signals)
{
    pthread_t desktop;
    if (pthread_create(&desktop, NULL, watch_desktop, &signals) != 0)
        return FAIL(CKR_FUNCTION_FAILED, "cannot start a thread");
    say("Serving at %s", listeners->agent.path);
    struct pollfd wanted[] = {{.fd = signals, .events = POLLIN},
                              {.fd = listeners->agent.socket, .events = POLLIN},
                              {.fd = listeners->control.socket, .events = POLLIN}};
    while (!wanted[0].revents) {
        if (poll(wanted, LENGTH(wanted), FOREVER) <= 0)
            continue;
        if (wanted[1].revents)
            accept_from(wanted[1].fd, false);
        if (wanted[2].revents)
            accept_from(wanted[2].fd, true);
    }
    end_connections();
    pthread_join(desktop, NULL);
    return CKR_OK;
}

/* Gives a descriptor that can be read once the agent is told to end. */
static int prepare_process(void)
{
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) == 0 && files.rlim_cur < WANTED_DESCRIPTORS) {
        files.rlim_cur = files.rlim_max < WANTED_DESCRIPTORS ? files.rlim_max : WANTED_DESCRIPTORS;
        setrlimit(RLIMIT_NOFILE, &files);
    }
    /* Otherwise each core's heap would keep what a burst of clients once needed. */
    mallopt(M_ARENA_MAX, 1);

    /* As a background job of a terminal, the agent would be stopped if it asked on that one. */
    DESCRIPTOR terminal = open(TERMINAL_PATH, O_RDWR | O_CLOEXEC);
    if (terminal >= 0 && getsid(0) != getpid())
        ioctl(terminal, TIOCNOTTY);

    signal(SIGPIPE, SIG_IGN);
    signal(SIGCHLD, SIG_DFL); /* an askpass program's yes is its exit status */
    sigset_t endings;
    sigemptyset(&endings);
    sigaddset(&endings, SIGTERM);
    sigaddset(&endings, SIGINT);
    /* A blocked signal is delivered even if `nohup` has had it ignored. */
    if (signal(SIGHUP, SIG_IGN) != SIG_IGN)
        sigaddset(&endings, SIGHUP);
    pthread_sigmask(SIG_BLOCK, &endings, NULL);
    return signalfd(-1, &endings, SFD_CLOEXEC);
}

static CK_RV serve(const struct invocation *invocation)
{
    AUTO(listeners) listeners = {.agent.socket = -1, .control.socket = -1};
    DESCRIPTOR signals = prepare_process();
    if (signals < 0)
        return FAIL(CKR_FUNCTION_FAILED, "cannot watch for signals: %s", strerror(errno));
    server.invocation = invocation;
    TRY(served_keys_begin(invocation));
    TRY(listeners_open(option(invocation, "socket"), &listeners));
    TRY(upstream_begin(option(invocation, "upstream"), listeners.agent.path));
    return serve_until_signal(&listeners, signals);
}

static CK_RV run(const struct invocation *invocation)
{
    const CK_RV rv = serve(invocation);
    upstream_end();
    served_keys_end();
    return rv;
}

const struct verb AGENT_SERVE_VERB = {
    .name = "agent serve",
    .summary = "be an SSH agent that says who is asking, and where to",
    .description = "Serves the store's keys to ssh, git and other clients until it is ended. Its "
                   "prompts name the program, the host and whoever forwarded the request. Other "
                   "keys go to the upstream agent.\n"
                   "'holdfast agent enable --serve' starts it at each login.",
    .options =
        {
            OPTION("socket", "FILE", "listen here, not at $XDG_RUNTIME_DIR/" RUNTIME_SOCKET),
            OPTION("upstream", "FILE", "the socket of the agent that holds other keys"),
            {"token", "TOKEN", "serve this token only, even if it has no PIN", .repeats = true},
        },
    .examples = {{"Try it beside the present agent",
                  "holdfast agent serve --upstream \"$SSH_AUTH_SOCK\""}},
    .run = run,
};
