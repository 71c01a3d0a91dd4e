#include "agent/own_agent.h"

#include <stdlib.h>

#include "agent/enabled.h"
#include "agent/presences.h"
#include "agent/socket.h"
#include "base/settings.h"
#include "cli/text_file.h"
#include "serve/control.h"

#define RESTART "`systemctl --user restart holdfast-serve` or as you started it"

enum {
    PATIENCE = 30 /* seconds */
};

/* tmux users often point SSH_AUTH_SOCK at a link, which has no control socket beside it. */
static CK_RV open_through_links(const char *socket, struct control *out)
{
    char real[PATH_MAX];
    return control_open(realpath(socket, real) ? real : socket, out);
}

bool agent_is_ours(void)
{
    AUTO(control) control = {.socket = -1};
    const char *socket = setting("SSH_AUTH_SOCK");
    const bool is_ours = socket && open_through_links(socket, &control) == CKR_OK;
    failure_forget();
    return is_ours;
}

CK_RV own_agent_check(const struct store *store, const char *socket)
{
    AUTO(control) control = {.socket = -1};
    struct agent_description description;
    char database[PATH_MAX];
    TRY(open_through_links(socket, &control));
    TRY(control_describe(&control, &description));
    TRY(path_make_absolute(store_path(store), database));
    if (!is_same_file(description.store, database))
        return FAIL(CKR_FUNCTION_FAILED,
                    "Holdfast's agent serves another store, %s; run `holdfast agent enable "
                    "--serve` here, or start it with this shell's HOLDFAST_STORE",
                    description.store);
    AUTO(agent_listing) listing = {0};
    TRY(agent_list_at(socket, PATIENCE, &listing));
    if (presence_find(listing.agent, 0).is_outdated)
        return FAIL(CKR_FUNCTION_FAILED,
                    "Holdfast's agent is of an older release; restart it, by " RESTART);
    return CKR_OK;
}

static void lock_at(const char *socket)
{
    AUTO(control) control = {.socket = -1};
    if (open_through_links(socket, &control) != CKR_OK || control_lock(&control) != CKR_OK)
        failure_forget();
}

void own_agent_lock(void)
{
    char usual[PATH_MAX];
    if (setting("SSH_AUTH_SOCK"))
        lock_at(setting("SSH_AUTH_SOCK"));
    if (default_socket_path(usual) == CKR_OK)
        lock_at(usual);
}
