#include "serve/listeners.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#include "cli/files.h"
#include "cli/text_file.h"
#include "serve/wire.h"

static CK_RV inherit(int socket, struct listeners *listeners)
{
    struct sockaddr_un address = {0};
    socklen_t size = sizeof address;
    if (sd_is_socket_unix(socket, SOCK_STREAM, 1, NULL, 0) <= 0 ||
        getsockname(socket, (struct sockaddr *)&address, &size) != 0 || !address.sun_path[0] ||
        fcntl(socket, F_SETFL, O_NONBLOCK) != 0)
        return FAIL(CKR_FUNCTION_FAILED,
                    "the socket unit must have ListenStream=PATH, and no Accept=");
    char path[PATH_MAX];
    TRY(path_format(path, "%.*s", (int)sizeof address.sun_path, address.sun_path));
    const char *suffix = strrchr(path, '.');
    struct listener *listener =
        suffix && strcmp(suffix, CONTROL_SUFFIX) == 0 ? &listeners->control : &listeners->agent;
    listener->socket = socket;
    return path_format(listener->path, "%s", path);
}

/* Removes only a socket that nobody listens on any more. */
static CK_RV make_room(const char *path)
{
    struct stat status;
    DESCRIPTOR other = -1;
    if (lstat(path, &status) != 0)
        return path_make_folders(path);
    if (!S_ISSOCK(status.st_mode))
        return FAIL(CKR_FUNCTION_FAILED, "%s exists and is not a socket; choose another", path);
    if (socket_connect(path, &other) == CKR_OK || errno != ECONNREFUSED)
        return FAIL(CKR_FUNCTION_FAILED, "an agent already listens at %s", path);
    return unlink(path) == 0 ? CKR_OK : file_failure("remove", path);
}

static CK_RV make(struct listener *listener)
{
    struct sockaddr_un address;
    TRY(socket_address(listener->path, &address));
    TRY(make_room(listener->path));
    listener->socket = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    /* On Linux the file gets the mode that the socket has when it is bound. */
    listener->is_own = listener->socket >= 0 && fchmod(listener->socket, 0600) == 0 &&
                       bind(listener->socket, (struct sockaddr *)&address, sizeof address) == 0;
    if (!listener->is_own || listen(listener->socket, SOMAXCONN) != 0)
        return file_failure("listen at", listener->path);
    return CKR_OK;
}

CK_RV listeners_open(const char *path, struct listeners *out)
{
    const int passed = sd_listen_fds(true);
    for (int i = 0; i < passed; i++)
        TRY(inherit(SD_LISTEN_FDS_START + i, out));
    if (out->agent.socket < 0) {
        TRY(path ? path_make_absolute(path, out->agent.path)
                 : default_socket_path(out->agent.path));
        TRY(make(&out->agent));
    }
    if (out->control.socket >= 0)
        return CKR_OK;
    TRY(path_format(out->control.path, "%s" CONTROL_SUFFIX, out->agent.path));
    return make(&out->control);
}

static void listener_clear(struct listener *listener)
{
    if (listener->is_own)
        unlink(listener->path);
    descriptor_close(&listener->socket);
}

void listeners_clear(struct listeners *listeners)
{
    listener_clear(&listeners->agent);
    listener_clear(&listeners->control);
}
