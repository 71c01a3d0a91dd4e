#include "tpm/tcti_socket.h"

#include <errno.h>
#include <limits.h>
#include <netdb.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/settings.h"
#include "tpm/reply.h"
#include "tpm/tcti.h"

enum channel {
    CHANNEL_DATA,
    CHANNEL_CONTROL, /* the next port, or the path with ".ctrl" */
};

/* A TCTI goes by a short name, or by that of its library. */
static bool is_named(const char *name, const char *short_name, const char *library)
{
    const struct view first = view_of(name, strcspn(name, ":"));
    return view_equal(first, view_of_string(short_name)) ||
           memmem(first.data, first.size, library, strlen(library));
}

bool tcti_is_swtpm(const char *name)
{
    return is_named(name, "swtpm", "tcti-swtpm");
}

/* connect() waits for a server that has stopped accepting. Called again, it goes on waiting. */
static bool connect_by(int fd, const struct sockaddr *peer, socklen_t size,
                       struct deadline deadline)
{
    for (;;) {
        const struct timeval limit = {.tv_sec = milliseconds_until(deadline) / 1000 + 1};
        if (setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &limit, sizeof limit) == 0 &&
            connect(fd, peer, size) == 0)
            return true;
        if (errno != EINTR || milliseconds_until(deadline) == 0)
            return false;
    }
}

static int send_to(const void *address, socklen_t size, struct view message,
                   struct deadline deadline)
{
    const struct sockaddr *peer = address;
    const int fd = socket(peer->sa_family, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -1;
    if (connect_by(fd, peer, size, deadline) &&
        send(fd, message.data, message.size, MSG_NOSIGNAL) == (ssize_t)message.size)
        return fd;
    (void)close(fd);
    return -1;
}

/* The path ends at a comma, in a TCTI's options as in a D-Bus address. */
static int send_to_path(const char *path, const char *suffix, struct view message,
                        struct deadline deadline)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    const int length = snprintf(address.sun_path, sizeof address.sun_path, "%.*s%s",
                                (int)strcspn(path, ","), path, suffix);
    if (length < 0 || (size_t)length >= sizeof address.sun_path)
        return -1;
    return send_to(&address, sizeof address, message, deadline);
}

static int send_to_host(const char *host, unsigned long port, struct view message,
                        struct deadline deadline)
{
    char service[32];
    struct addrinfo *found = NULL;
    (void)snprintf(service, sizeof service, "%lu", port);
    if (getaddrinfo(host, service, &(struct addrinfo){.ai_socktype = SOCK_STREAM}, &found) != 0)
        return -1;
    int fd = -1;
    for (const struct addrinfo *each = found; each && fd < 0; each = each->ai_next)
        fd = send_to(each->ai_addr, each->ai_addrlen, message, deadline);
    freeaddrinfo(found);
    return fd;
}

/* swtpm and mssim have the same options. Of a host and a path, the later one counts. */
static int send_to_simulator(const char *name, enum channel channel, struct view message,
                             struct deadline deadline)
{
    const char *host = "localhost";
    const char *path = NULL;
    unsigned long port = 2321;
    char options[PATH_MAX];
    (void)snprintf(options, sizeof options, "%s", name);
    char *rest = options;
    (void)strsep(&rest, ":");
    for (char *value; (value = strsep(&rest, ","));) {
        const char *key = strsep(&value, "=");
        if (value && strcmp(key, "port") == 0) {
            port = strtoul(value, NULL, 10);
        } else if (value && strcmp(key, "path") == 0) {
            path = value;
        } else if (value && strcmp(key, "host") == 0) {
            host = value;
            path = NULL;
        }
    }
    const bool control = channel == CHANNEL_CONTROL;
    return path ? send_to_path(path, control ? ".ctrl" : "", message, deadline)
                : send_to_host(host, control ? port + 1 : port, message, deadline);
}

/* Asks which ways of authentication the bus has. Only the usual form of address is understood. */
static int greet_bus(const char *name, struct deadline deadline)
{
    static const char prefix[] = "unix:path=";
    static const char greeting[] = "\0AUTH\r\n";
    const bool session = strstr(name, "bus_type=session");
    const char *address = setting(session ? "DBUS_SESSION_BUS_ADDRESS" : "DBUS_SYSTEM_BUS_ADDRESS");
    if (!address && !session)
        address = "unix:path=/run/dbus/system_bus_socket";
    if (!address || strncmp(address, prefix, strlen(prefix)) != 0)
        return -1;
    return send_to_path(address + strlen(prefix), "", view_of(greeting, sizeof greeting - 1),
                        deadline);
}

/* Each greeting changes nothing. The server answers it, or hangs up. */
static int greet(const char *name, struct deadline deadline)
{
    static const uint8_t get_capability[] = {0, 0, 0, 1};
    static const uint8_t session_end[] = {0, 0, 0, 20};
    if (tcti_is_swtpm(name))
        return send_to_simulator(name, CHANNEL_CONTROL, ARRAY_VIEW(get_capability), deadline);
    if (is_named(name, "mssim", "tcti-mssim"))
        return send_to_simulator(name, CHANNEL_CONTROL, ARRAY_VIEW(session_end), deadline);
    return tcti_leads_to_tabrmd(name) ? greet_bus(name, deadline) : -1;
}

bool tcti_server_is_silent(const char *name, struct deadline deadline)
{
    const int fd = greet(name, deadline);
    if (fd < 0)
        return milliseconds_until(deadline) == 0;
    uint8_t answer[256];
    const bool answered = await_input(fd, deadline);
    (void)recv(fd, answer, sizeof answer, MSG_DONTWAIT);
    (void)close(fd);
    return !answered;
}

int swtpm_transmit(const char *name, struct view command, struct deadline deadline)
{
    return send_to_simulator(name, CHANNEL_DATA, command, deadline);
}

static TSS2_RC read_reply(int socket, size_t *size, uint8_t *reply, struct deadline deadline)
{
    size_t got = 0;
    while (got < TPM_HEADER_SIZE || got < header_size(reply)) {
        if (!await_input(socket, deadline))
            return TSS2_TCTI_RC_TRY_AGAIN;
        const ssize_t more = recv(socket, reply + got, *size - got, MSG_DONTWAIT);
        if (more <= 0)
            return TSS2_TCTI_RC_IO_ERROR;
        got += (size_t)more;
    }
    *size = got;
    return TSS2_RC_SUCCESS;
}

TSS2_RC swtpm_receive(int socket, size_t *size, uint8_t *reply, struct deadline deadline)
{
    if (!reply) {
        *size = TPM2_MAX_RESPONSE_SIZE;
        return TSS2_RC_SUCCESS;
    }
    const TSS2_RC rc = read_reply(socket, size, reply, deadline);
    (void)close(socket);
    return rc;
}
