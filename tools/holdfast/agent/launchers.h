/* What runs `holdfast agent load` at a login: a desktop's autostart entry, and a systemd unit. */
#pragma once

#include <limits.h>

#include "base/bytes.h"

/* Under the user's configuration folder. */
#define AUTOSTART_FILE "autostart/holdfast-agent.desktop"
#define UNIT_FOLDER "systemd/user/"
#define UNIT_NAME "holdfast-agent.service"

/* Where the user works now, which is taken to be where they will log in again. */
struct login_session {
    bool has_desktop;
    bool has_manager; /* systemd's, for this user */
    bool has_display;
    const char *socket;         /* the agent's, under XDG_RUNTIME_DIR; NULL if it is elsewhere */
    char command[3 * PATH_MAX]; /* a shell, a desktop and systemd all read it alike */
};

/* Fails if the tool's path, or the store's, has a character that they do not read alike. */
MUST_USE CK_RV login_session_find(struct login_session *out);

bool user_manager_runs(void);

/* Each appends a file's content. */
MUST_USE CK_RV autostart_write(const struct login_session *session, struct bytes *out);
MUST_USE CK_RV unit_write(const struct login_session *session, struct bytes *out);

/* The units that can start ours. */
enum starter {
    STARTER_AGENT,
    STARTER_LOGIN,
    STARTER_GRAPHICAL_LOGIN,
    STARTERS,
};

const char *starter_name(enum starter starter);
bool starter_is_used(const struct login_session *session, enum starter starter);
