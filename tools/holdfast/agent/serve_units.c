#include "agent/serve_units.h"

#include <fnmatch.h>
#include <unistd.h>

#include "agent/own_agent.h"
#include "base/settings.h"
#include "cli/output.h"
#include "cli/text_file.h"
#include "serve/paths.h"

#define SERVICE "holdfast-serve.service"
#define SOCKET "holdfast-serve.socket"
#define SOCKET_LINK UNIT_FOLDER "sockets.target.wants/" SOCKET

#define UNIT_SECTION \
    ORIGIN "[Unit]\nDescription=Holdfast's SSH agent\nDocumentation=man:holdfast(1)\n"

static const char SOCKET_UNIT[] = UNIT_SECTION "\n[Socket]\n"
                                               "ListenStream=%t/" RUNTIME_SOCKET "\n"
                                               "ListenStream=%t/" RUNTIME_SOCKET CONTROL_SUFFIX "\n"
                                               "SocketMode=0600\n"
                                               "DirectoryMode=0700\n"
                                               "RemoveOnStop=yes\n"
                                               "\n[Install]\n"
                                               "WantedBy=sockets.target\n";

/* Under XDG_RUNTIME_DIR, so that it ends with the login, as the socket that it names does. */
static CK_RV drop_in_path(char path[PATH_MAX])
{
    return path_format(path, "%s/" UNIT_FOLDER SERVICE ".d/upstream.conf",
                       setting("XDG_RUNTIME_DIR"));
}

/* The names that ssh-agent and sshd make up: before OpenSSH 10.1, and since. */
static bool is_made_up(const char *socket)
{
    return fnmatch("*/ssh-*/agent.*", socket, 0) == 0 || fnmatch("*/agent/s.*", socket, 0) == 0;
}

static CK_RV append_command(const struct invocation *invocation,
                            const struct login_session *session, const char *upstream,
                            struct bytes *out)
{
    TRY(line_append(out, "ExecStart=%s agent serve \\", session->tool));
    for (size_t i = 0; option_at(invocation, "token", i); i++) {
        TRY(check_plain(option_at(invocation, "token", i)));
        TRY(line_append(out, "    \"--token=%s\" \\", option_at(invocation, "token", i)));
    }
    if (*upstream)
        TRY(line_append(out, "    \"--upstream=%s\" \\", upstream));
    /* The last line does not go on. */
    TRY(bytes_resize(out, out->size - strlen(" \\\n")));
    return bytes_append(out, view_of_string("\n"));
}

static CK_RV choose_upstream(const struct invocation *invocation,
                             const struct login_session *session, struct enabled *enabled,
                             struct file_set *set)
{
    char socket[PATH_MAX];
    char usual[PATH_MAX];
    char drop_in[PATH_MAX];
    TRY(drop_in_path(drop_in));
    TRY(default_socket_path(usual));
    if (!setting("SSH_AUTH_SOCK") || agent_is_ours())
        return CKR_OK;
    TRY(path_make_absolute(setting("SSH_AUTH_SOCK"), socket));
    if (is_same_file(socket, usual) || access(socket, F_OK) != 0)
        return CKR_OK;
    TRY(check_plain(socket));
    if (!is_made_up(socket)) {
        TRY(session->socket ? path_format(enabled->upstream, "%%t/%s", session->socket)
                            : path_format(enabled->upstream, "%s", socket));
        say("Your other keys stay with the agent at %s.", socket);
        return file_set_remove(set, drop_in);
    }
    enabled->upstream[0] = '\0';
    say("Your other keys stay with the present agent. Its socket is for this login only, so after");
    say("later logins they go to an ssh-agent that Holdfast starts.");
    AUTO(bytes) text = {0};
    TRY(line_append(&text, ORIGIN "[Service]\nExecStart="));
    TRY(append_command(invocation, session, socket, &text));
    return file_set_write(set, drop_in, VIEW(text));
}

CK_RV serve_units_add(const struct invocation *invocation, const struct login_session *session,
                      struct enabled *enabled, struct file_set *set)
{
    TRY(choose_upstream(invocation, session, enabled, set));
    AUTO(bytes) service = {0};
    TRY(line_append(&service, UNIT_SECTION "Requires=" SOCKET "\n\n[Service]"));
    TRY(append_command(invocation, session, enabled->upstream, &service));
    TRY(file_set_write(set, UNIT_FOLDER SERVICE, VIEW(service)));
    TRY(file_set_write(set, UNIT_FOLDER SOCKET, view_of_string(SOCKET_UNIT)));
    return file_set_link(set, SOCKET_LINK, UNIT_FOLDER SOCKET);
}

CK_RV serve_units_remove(struct file_set *set)
{
    TRY(file_set_remove(set, SOCKET_LINK));
    TRY(file_set_remove(set, UNIT_FOLDER SOCKET));
    TRY(file_set_remove(set, UNIT_FOLDER SERVICE));
    if (!user_manager_runs())
        return CKR_OK;
    char drop_in[PATH_MAX];
    TRY(drop_in_path(drop_in));
    return file_set_remove(set, drop_in);
}

bool serve_units_exist(void)
{
    char path[PATH_MAX];
    return configuration_path(UNIT_FOLDER SOCKET, path) == CKR_OK && access(path, F_OK) == 0;
}

CK_RV serve_units_stop(void)
{
    return systemctl("stop", SOCKET, SERVICE);
}

CK_RV serve_units_start(const struct store *store)
{
    char socket[PATH_MAX];
    TRY(default_socket_path(socket));
    TRY(systemctl("daemon-reload", NULL, NULL));
    TRY(serve_units_stop());
    TRY(systemctl("start", SOCKET, NULL));
    const CK_RV rv = own_agent_check(store, socket);
    return rv == CKR_OK ? rv
                        : FAIL(CKR_FUNCTION_FAILED,
                               "the agent does not serve (%s); `journalctl --user -u " SERVICE
                               "` may say why",
                               explain(rv));
}
