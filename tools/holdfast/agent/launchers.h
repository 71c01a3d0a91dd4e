/* What runs `holdfast agent load` at a login: a desktop's autostart entry, and a systemd unit. */
#pragma once

#include "agent/file_set.h"
#include "agent/session.h"

MUST_USE CK_RV launchers_add(const struct login_session *session, struct file_set *set);
MUST_USE CK_RV launchers_remove(struct file_set *set);

/* Says whether they will run. Unless that is sure, it prints a line for the shell's profile. */
void launchers_explain(const struct login_session *session);
