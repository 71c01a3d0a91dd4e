/* Where the user works now, which is taken to be where they will log in again. */
#pragma once

#include <limits.h>

#include "base/bytes.h"

/* Under the user's configuration folder. */
#define UNIT_FOLDER "systemd/user/"

/* The first line of each unit and autostart entry. */
#define ORIGIN_WORDS "`holdfast agent enable` wrote this"
#define ORIGIN "# " ORIGIN_WORDS ", and `holdfast agent disable` removes it.\n"

struct login_session {
    bool has_display;
    bool runs_autostart;       /* a desktop that is known to */
    bool has_manager;          /* systemd's, for this user */
    bool has_graphical_target; /* which the desktop has started; plain sway, for one, does not */
    const char *socket;        /* the agent's, under XDG_RUNTIME_DIR; NULL if it is elsewhere */
    char tool[3 * PATH_MAX];   /* a command that a shell, a desktop and systemd all read alike */
};

/* Fails if the tool's path, or the store's, has a character that they do not read alike. */
MUST_USE CK_RV login_session_find(struct login_session *out);

/* Fails unless `text` stands for itself between double quotes, to all three. */
MUST_USE CK_RV check_plain(const char *text);

bool user_manager_runs(void);

/* Runs `systemctl --user` with up to three words, of which the last two may be NULL. */
MUST_USE CK_RV systemctl(const char *command, const char *unit, const char *other_unit);

/* Warns if the manager cannot be told of new files, which it then reads when it next starts. */
void user_manager_reload(void);
