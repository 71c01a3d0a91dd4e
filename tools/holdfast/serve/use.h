/* One request to sign with all that is known of it, and how that is put into words. */
#pragma once

#include "prompt/prompt.h"
#include "serve/caller.h"
#include "serve/known_hosts.h"
#include "serve/log_file.h"
#include "serve/rules.h"
#include "serve/served_keys.h"

/* It owns nothing. */
struct use {
    int client; /* the socket that the request came by */
    const struct caller *caller;
    const struct request *request;
    const struct rule *rule;
    const struct served_key *key; /* NULL for a key that is not Holdfast's */

    /* use_describe() sets these. The names go with the bindings, and are empty if unknown. */
    struct host_name hosts[MAX_BINDINGS];
    struct log_entry entry;
};

void use_describe(struct use *use);

/* With no `pin`, the question wants only a yes. `grants` says that a yes will be remembered. */
void use_question(const struct use *use, const struct pin_request *pin, bool grants,
                  struct question *out);

/* The question for a PIN that is given before any request. */
void question_in_advance(const struct served_key *key, const struct pin_request *pin,
                         struct question *out);
