/* The options that go on to ssh-add: constraints on the keys, and certificates. */
#pragma once

#include "agent/identities.h"

/* clang-format off */
#define AGENT_OPTIONS                                                                             \
    OPTION("confirm", NULL, "have the agent ask before each use, as ssh-add -c"),                 \
    OPTION("lifetime", "TIME", "have the agent drop the keys after TIME, as ssh-add -t"),         \
    {"destination", "HOST", "use the keys only for this host or hop, as ssh-add -h", true},       \
    {"known-hosts", "FILE", "look destinations up in FILE, as ssh-add -H", true},                 \
    {"certificate", "FILE", "add this SSH certificate of one of the keys (OpenSSH 9.6)", true}
/* clang-format on */

/* Starts as {0}. */
struct agent_options {
    struct {
        const struct agent_option_kind *kind;
        char *argument; /* owned; a file is named by its full path */
    } items[MAX_GIVEN];
    size_t size;
};

void agent_options_clear(struct agent_options *options);

MUST_USE CK_RV agent_options_given(const struct invocation *invocation, struct agent_options *out);

/* Appends a line for each, which reads "name" or "name=argument". */
MUST_USE CK_RV agent_options_write(const struct agent_options *options, struct bytes *out);

/* What follows "name=" in such a line, or NULL if it starts otherwise. */
const char *line_value(const char *line, const char *name);

/* Adds the option of one such line, which is from `file`. */
MUST_USE CK_RV agent_options_read(struct agent_options *options, const char *line,
                                  const char *file);

bool agent_options_equal(const struct agent_options *a, const struct agent_options *b);

/* Puts ssh-add's arguments in `words`, which has room for MAX_SSH_ADD_WORDS and is all NULL. */
void agent_options_words(const struct agent_options *options, const char **words);

enum {
    MAX_SSH_ADD_WORDS = 2 * MAX_GIVEN + 1
};

/*
 * Appends all options to `out` but the certificates that can no longer be read, of which it warns.
 * It appends the other certificates to `certificates` too, each with its path as its comment.
 */
MUST_USE CK_RV agent_options_usable(const struct agent_options *options, struct agent_options *out,
                                    struct identities *certificates);

/* Replaces `out`. */
MUST_USE CK_RV agent_options_copy(const struct agent_options *options, struct agent_options *out);

/* The first argument of the option with this name, "" for a flag, or NULL. */
const char *agent_options_find(const struct agent_options *options, const char *name);

/* Takes the time that has passed off the lifetime, if there is one. */
MUST_USE CK_RV agent_options_shorten(struct agent_options *options, int64_t seconds);
