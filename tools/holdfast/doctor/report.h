/* What the doctor has found, as text or as JSON. */
#pragma once

#include "cli/json.h"

enum verdict {
    VERDICT_OK,
    VERDICT_WARNING, /* some uses will not work, or will be less safe */
    VERDICT_FAILED,
    VERDICT_SKIPPED,
    VERDICTS,
};

struct report {
    struct json *json; /* NULL for text */
    const char *check; /* the one in progress */
    const char *token; /* the label of the token that it is about, or NULL */
    size_t tally[VERDICTS];

    bool timed;                  /* it has a column for times */
    const int64_t *milliseconds; /* what the check took, or NULL */
    const char *hidden[2];       /* texts that are private, and read "..." instead */
};

/* The text is the finding and then, after the last "; ", the remedy, as in a failure's cause. */
void report_add(struct report *report, enum verdict verdict, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
