/* A key, or another object, as `list --json` and the verbs that add a key print it. */
#pragma once

#include "cli/json.h"
#include "token/token.h"

MUST_USE CK_RV object_write_json(struct json *json, const char *name, struct token *token,
                                 const struct object *object);
