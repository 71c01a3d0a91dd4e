/* What a prompt says: enough to tell at a glance who wants which key, and what the PIN grants. */
#pragma once

#include "login/authorize.h"
#include "prompt/prompt.h"

struct phrase {
    char text[128];
};

/* A name as it may stand between quotation marks in any dialog: escaped, and cut short if long. */
struct phrase question_quote(struct view name);

/* The key's label, quoted so, or else its id. */
struct phrase question_key_name(const struct object *key);

/* What the PIN will do, in words that follow "This". */
struct phrase question_grant(const struct pin_request *request);

/* The module's question, which names its host program as the one who asks. */
MUST_USE CK_RV question_for_host(const struct token_record *token,
                                 const struct pin_request *request, struct question *out);
