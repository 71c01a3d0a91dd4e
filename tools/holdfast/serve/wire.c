#include "serve/wire.h"

#include <errno.h>
#include <poll.h>
#include <unistd.h>

#include "base/deadline.h"

enum {
    LENGTH_SIZE = 4,
    CONNECT_SECONDS = 2,
};

void descriptor_close(int *descriptor)
{
    if (*descriptor >= 0)
        close(*descriptor);
    *descriptor = -1;
}

CK_RV message_make(struct bytes *out, uint8_t type, const struct view *strings, size_t length)
{
    TRY(bytes_set(out, view_of(&type, 1)));
    for (size_t i = 0; i < length; i++)
        TRY(ssh_append_string(out, strings[i]));
    return CKR_OK;
}

bool message_await(int socket, int client, int milliseconds)
{
    struct pollfd wanted[] = {{.fd = socket, .events = POLLIN},
                              {.fd = client, .events = POLLRDHUP}};
    return TEMP_FAILURE_RETRY(poll(wanted, LENGTH(wanted), milliseconds)) > 0 && wanted[0].revents;
}

/* Whether a call that has just failed is worth another try, once the socket is ready for it. */
static bool becomes_ready(int socket, short event, struct deadline deadline)
{
    struct pollfd wanted = {.fd = socket, .events = event};
    return errno == EAGAIN &&
           TEMP_FAILURE_RETRY(poll(&wanted, 1, milliseconds_until(deadline))) == 1;
}

static CK_RV receive_all(int socket, uint8_t *out, size_t size, struct deadline deadline)
{
    for (size_t done = 0; done < size;) {
        const ssize_t got = recv(socket, out + done, size - done, MSG_DONTWAIT);
        if (got > 0)
            done += (size_t)got;
        else if (got == 0 || !becomes_ready(socket, POLLIN, deadline))
            return FAIL(CKR_FUNCTION_FAILED, "the agent's connection broke off");
    }
    return CKR_OK;
}

/* The others may hold a private key, a PIN or a password. */
static bool holds_no_secret(uint8_t type)
{
    return type <= SSH_AGENT_SIGN_RESPONSE || type == SSH_AGENTC_EXTENSION;
}

CK_RV message_receive(int socket, struct bytes *out)
{
    const struct deadline deadline = deadline_in(MESSAGE_SECONDS);
    uint8_t length[LENGTH_SIZE];
    uint8_t type = 0;
    TRY(receive_all(socket, length, sizeof length, deadline));
    const size_t size = (size_t)read_big_endian(ARRAY_VIEW(length));
    if (size == 0 || size > MAX_MESSAGE_SIZE)
        return FAIL(CKR_FUNCTION_FAILED, "what came is no message of an agent's");
    TRY(receive_all(socket, &type, 1, deadline));
    bytes_clear(out);
    out->locked = !holds_no_secret(type);
    TRY(bytes_resize(out, size));
    out->data[0] = type;
    return receive_all(socket, out->data + 1, size - 1, deadline);
}

CK_RV message_send(int socket, struct view message)
{
    const struct deadline deadline = deadline_in(MESSAGE_SECONDS);
    AUTO(bytes) framed = {.locked = !holds_no_secret(message.data[0])};
    TRY(ssh_append_string(&framed, message));
    for (struct view rest = VIEW(framed); rest.size > 0;) {
        const ssize_t sent = send(socket, rest.data, rest.size, MSG_DONTWAIT | MSG_NOSIGNAL);
        if (sent > 0)
            rest = view_after(rest, (size_t)sent);
        else if (!becomes_ready(socket, POLLOUT, deadline))
            return FAIL(CKR_FUNCTION_FAILED, "the agent's connection broke off");
    }
    return CKR_OK;
}

CK_RV socket_address(const char *path, struct sockaddr_un *out)
{
    *out = (struct sockaddr_un){.sun_family = AF_UNIX};
    if (strlen(path) >= sizeof out->sun_path)
        return FAIL(CKR_FUNCTION_FAILED, "the path %s is too long for a socket", path);
    view_copy(out->sun_path, view_of_string(path));
    return CKR_OK;
}

CK_RV socket_connect(const char *path, int *out)
{
    struct sockaddr_un address;
    TRY(socket_address(path, &address));
    *out = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    /* This limits the wait for a listener whose backlog is full. */
    const struct timeval limit = {.tv_sec = CONNECT_SECONDS};
    if (*out >= 0 && setsockopt(*out, SOL_SOCKET, SO_SNDTIMEO, &limit, sizeof limit) == 0 &&
        connect(*out, (const struct sockaddr *)&address, sizeof address) == 0)
        return CKR_OK;
    const int error = errno;
    descriptor_close(out);
    failure_note(CKR_FUNCTION_FAILED, "no agent answers at %s: %s", path, strerror(error));
    errno = error;
    return CKR_FUNCTION_FAILED;
}

bool socket_peer_is_trusted(int socket, struct ucred *peer)
{
    socklen_t size = sizeof *peer;
    return getsockopt(socket, SOL_SOCKET, SO_PEERCRED, peer, &size) == 0 &&
           (peer->uid == geteuid() || peer->uid == 0);
}
