#include "agent/socket.h"

#include <errno.h>
#include <limits.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/settings.h"
#include "cli/files.h"
#include "cli/output.h"
#include "cli/text_file.h"
#include "serve/wire.h"

#define START_AGENT "start OpenSSH's with `eval \"$(ssh-agent)\"`, then run `holdfast agent load`"
#define NOT_AN_AGENT                                                            \
    FAIL(CKR_FUNCTION_FAILED, "what SSH_AUTH_SOCK names does not answer as an " \
                              "agent; " START_AGENT)

enum {
    SILENT_WAIT_MILLISECONDS = 2000
};

/* Whether the name of the program that listens starts so. */
static bool peer_is(int connection, const char *name)
{
    struct ucred peer;
    socklen_t size = sizeof peer;
    if (getsockopt(connection, SOL_SOCKET, SO_PEERCRED, &peer, &size) != 0)
        return false;
    char path[32];
    snprintf(path, sizeof path, "/proc/%d/comm", (int)peer.pid);
    AUTO(bytes) program = {0};
    return file_read(path, PATH_MAX, &program) == CKR_OK && program.size >= strlen(name) &&
           memcmp(program.data, name, strlen(name)) == 0;
}

static CK_RV check_peer(int connection, const char *path)
{
    /* If systemd listens for gpg-agent, only the socket's name gives it away. */
    char real[PATH_MAX];
    if (peer_is(connection, "gpg-agent") ||
        (realpath(path, real) && strcmp(basename(real), "S.gpg-agent.ssh") == 0))
        return FAIL(CKR_FUNCTION_FAILED,
                    "the agent is gpg-agent, which takes no PKCS #11 module; " START_AGENT);
    /* It would obey the removal of its own machine's module, and refuse to add one. */
    if (peer_is(connection, "sshd"))
        return FAIL(CKR_FUNCTION_FAILED, "the agent is forwarded from another machine, and cannot "
                                         "reach this one's TPM; " START_AGENT);
    return CKR_OK;
}

static CK_RV connect_to_agent(int connection, const char *path)
{
    if (!path)
        return FAIL(CKR_FUNCTION_FAILED,
                    "there is no agent, since SSH_AUTH_SOCK is not set; " START_AGENT);
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    snprintf(address.sun_path, sizeof address.sun_path, "%s", path);
    if (connect(connection, (const struct sockaddr *)&address, sizeof address) != 0)
        return FAIL(CKR_FUNCTION_FAILED, "no agent answers at %s: %s; " START_AGENT, path,
                    strerror(errno));
    return check_peer(connection, path);
}

static CK_RV receive(int connection, size_t size, struct bytes *out)
{
    TRY(bytes_resize(out, size));
    const ssize_t got = recv(connection, out->data, size, MSG_WAITALL);
    if (got < 0 && errno == EAGAIN)
        return FAIL(CKR_FUNCTION_FAILED, "the agent does not answer; if a PIN prompt is open, "
                                         "answer or cancel it, since the agent waits for that");
    return got == (ssize_t)size ? CKR_OK : NOT_AN_AGENT;
}

/* The process that sent what waits to be read. It need not be the one that made the socket. */
static pid_t sender_of_answer(int connection)
{
    uint8_t byte = 0;
    _Alignas(struct cmsghdr) uint8_t control[CMSG_SPACE(sizeof(struct ucred))];
    struct msghdr message = {
        .msg_iov = &(struct iovec){&byte, 1},
        .msg_iovlen = 1,
        .msg_control = control,
        .msg_controllen = sizeof control,
    };
    struct ucred sender = {0};
    const struct cmsghdr *header =
        recvmsg(connection, &message, MSG_PEEK) == 1 ? CMSG_FIRSTHDR(&message) : NULL;
    if (header && header->cmsg_type == SCM_CREDENTIALS)
        memcpy(&sender, CMSG_DATA(header), sizeof sender);
    return sender.pid;
}

static CK_RV request_identities(int connection, struct bytes *answer, pid_t *agent)
{
    static const uint8_t REQUEST[] = {0, 0, 0, 1, SSH_AGENTC_REQUEST_IDENTITIES};
    if (send(connection, REQUEST, sizeof REQUEST, MSG_NOSIGNAL) != sizeof REQUEST)
        return NOT_AN_AGENT;
    struct pollfd readable = {.fd = connection, .events = POLLIN};
    if (isatty(STDERR_FILENO) && poll(&readable, 1, SILENT_WAIT_MILLISECONDS) == 0)
        say("Waiting for the agent. Is a PIN prompt open?");
    TRY(receive(connection, 4, answer));
    const uint64_t size = read_big_endian(VIEW(*answer));
    if (size == 0 || size > MAX_MESSAGE_SIZE)
        return NOT_AN_AGENT;
    *agent = sender_of_answer(connection);
    return receive(connection, size, answer);
}

/* The answer is its type, a count, and that many pairs of a key and a comment. */
static CK_RV read_identities(struct view answer, struct identities *out)
{
    if (answer.size < 5 || answer.data[0] != SSH_AGENT_IDENTITIES_ANSWER)
        return NOT_AN_AGENT;
    for (struct view rest = view_after(answer, 5); rest.size > 0;) {
        struct view key;
        struct view comment;
        if (!ssh_take_strings(&rest, &key, 1) || !ssh_take_strings(&rest, &comment, 1))
            return NOT_AN_AGENT;
        TRY(identities_add_encoded(out, key, "", comment));
    }
    return CKR_OK;
}

void agent_listing_clear(struct agent_listing *listing)
{
    identities_clear(&listing->identities);
    listing->agent = 0;
}

CK_RV agent_list_at(const char *path, int patience, struct agent_listing *out)
{
    DESCRIPTOR connection = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    const struct timeval limit = {.tv_sec = patience};
    if (connection < 0 ||
        setsockopt(connection, SOL_SOCKET, SO_RCVTIMEO, &limit, sizeof limit) != 0 ||
        setsockopt(connection, SOL_SOCKET, SO_SNDTIMEO, &limit, sizeof limit) != 0 ||
        setsockopt(connection, SOL_SOCKET, SO_PASSCRED, &(int){1}, sizeof(int)) != 0)
        return FAIL(CKR_FUNCTION_FAILED, "cannot make a socket: %s", strerror(errno));
    TRY(connect_to_agent(connection, path));
    AUTO(bytes) answer = {0};
    pid_t agent = 0;
    TRY(request_identities(connection, &answer, &agent));
    agent_listing_clear(out);
    out->agent = agent;
    return read_identities(VIEW(answer), &out->identities);
}

static bool is_socket(const char *path)
{
    struct stat status;
    return stat(path, &status) == 0 && S_ISSOCK(status.st_mode);
}

/*
 * GNOME's agents listen at "ssh", and pass requests on to an ssh-agent of their own at ".ssh". To
 * its list they add the public keys in ~/.ssh, even if they cannot sign with them.
 */
CK_RV agent_list(int patience, struct agent_listing *out)
{
    const char *path = setting("SSH_AUTH_SOCK");
    TRY(agent_list_at(path, patience, out));
    char real[PATH_MAX];
    char inner[PATH_MAX];
    if (!realpath(path, real) || strcmp(basename(real), "ssh") != 0)
        return CKR_OK;
    TRY(path_format(inner, "%.*s.ssh", (int)(basename(real) - real), real));
    if (is_socket(inner) && agent_list_at(inner, patience, out) != CKR_OK)
        failure_forget();
    return CKR_OK;
}
