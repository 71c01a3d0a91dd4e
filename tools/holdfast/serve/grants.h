/* A yes to a forwarded request, remembered for a few minutes. Not thread-safe. */
#pragma once

#include "serve/request.h"

enum {
    GRANT_MINUTES = 5,
    MAX_GRANTS = 64,
};

/* Plain data. Starts as {0}, which also ends every grant. */
struct grants {
    struct {
        struct digest scope;
        int64_t ends;
    } items[MAX_GRANTS];
    size_t next; /* the oldest, which the next grant replaces */
};

/*
 * What a yes to this request would cover: its key, the hosts that forwarded it, and either its user
 * and destination or its signature's namespace. `out` is left empty if the request does not show
 * that much, and a yes then covers nothing further.
 */
MUST_USE CK_RV grant_scope(const struct request *request, struct digest *out);

/* `now` is in seconds, on any one clock. */
void grants_add(struct grants *grants, const struct digest *scope, int64_t now);
bool grants_cover(const struct grants *grants, const struct digest *scope, int64_t now);
