/* Inside object/ only: the one checker behind every way of making or changing an object. */
#pragma once

#include "object/object.h"
#include "object/rules.h"

enum way {
    WAY_CREATE,
    WAY_GENERATE,
    WAY_UNWRAP,
    WAY_SUPPLY, /* something other than the template gives the key's value, as in a derivation */
    WAY_COPY,
    WAY_SET,
};

struct proposal {
    const struct token_access *access;
    enum way way;
    const struct attributes *template;
    const struct object *original; /* for WAY_COPY and WAY_SET */
};

/*
 * Checks the template, and fills `draft`, which starts empty, with the attributes that the object
 * would have: the template's, over the original's or the defaults. Secret ones are left out.
 */
MUST_USE CK_RV draft_attributes(const struct proposal *proposal, struct attributes *draft);
