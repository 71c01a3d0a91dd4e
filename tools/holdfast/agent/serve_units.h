/* The user units by which systemd starts Holdfast's own agent, when its socket is first used. */
#pragma once

#include "agent/enabled.h"
#include "agent/file_set.h"
#include "agent/session.h"

/* What a shell needs so that ssh finds that agent. */
#define EXPORT_LINE "export SSH_AUTH_SOCK=\"$XDG_RUNTIME_DIR/holdfast/agent.sock\""

/*
 * The agent at SSH_AUTH_SOCK becomes the upstream, and is noted in `enabled` if later logins will
 * find it too. If that is Holdfast's own agent, the upstream stays as `enabled` has it.
 */
MUST_USE CK_RV serve_units_add(const struct invocation *invocation,
                               const struct login_session *session, struct enabled *enabled,
                               struct file_set *set);
MUST_USE CK_RV serve_units_remove(struct file_set *set);

bool serve_units_exist(void);

/* Starts the agent anew from the files, and sees that it serves the store. */
MUST_USE CK_RV serve_units_start(const struct store *store);
MUST_USE CK_RV serve_units_stop(void);
