#include "agent/socket.h"

#include <errno.h>
#include <limits.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/settings.h"
#include "base/ssh_wire.h"
#include "cli/files.h"
#include "cli/output.h"

#define START_AGENT "start OpenSSH's with `eval \"$(ssh-agent)\"`, then run `holdfast agent load`"
#define NOT_AN_AGENT                                                            \
    FAIL(CKR_FUNCTION_FAILED, "what SSH_AUTH_SOCK names does not answer as an " \
                              "agent; " START_AGENT)

/* From the agent's protocol, which OpenSSH describes in PROTOCOL.agent. */
enum {
    SSH_AGENTC_REQUEST_IDENTITIES = 11,
    SSH_AGENT_IDENTITIES_ANSWER = 12,
    MAX_MESSAGE_SIZE = 256 * 1024,
};

enum {
    SILENT_WAIT_MILLISECONDS = 2000
};

static void descriptor_close(const int *descriptor)
{
    if (*descriptor >= 0)
        close(*descriptor);
}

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

static CK_RV connect_to_agent(int connection)
{
    const char *path = setting("SSH_AUTH_SOCK");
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

static CK_RV request_identities(int connection, struct bytes *answer)
{
    static const uint8_t REQUEST[] = {0, 0, 0, 1, SSH_AGENTC_REQUEST_IDENTITIES};
    if (send(connection, REQUEST, sizeof REQUEST, MSG_NOSIGNAL) != sizeof REQUEST)
        return NOT_AN_AGENT;
    struct pollfd readable = {.fd = connection, .events = POLLIN};
    if (isatty(STDERR_FILENO) && poll(&readable, 1, SILENT_WAIT_MILLISECONDS) == 0)
        say("Waiting for the agent. Is a PIN prompt open?");
    TRY(receive(connection, 4, answer));
    const uint64_t size = read_big_endian(VIEW(*answer));
    return size > 0 && size <= MAX_MESSAGE_SIZE ? receive(connection, size, answer) : NOT_AN_AGENT;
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

CK_RV agent_list(int patience, struct identities *out)
{
    CLEANUP(descriptor_close) const int connection = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    const struct timeval limit = {.tv_sec = patience};
    if (connection < 0 ||
        setsockopt(connection, SOL_SOCKET, SO_RCVTIMEO, &limit, sizeof limit) != 0)
        return FAIL(CKR_FUNCTION_FAILED, "cannot make a socket: %s", strerror(errno));
    TRY(connect_to_agent(connection));
    AUTO(bytes) answer = {0};
    TRY(request_identities(connection, &answer));
    identities_clear(out);
    return read_identities(VIEW(answer), out);
}
