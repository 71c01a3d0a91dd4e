/* The doctor's checks, and the report that they add to. None of them changes anything. */
#pragma once

#include "json.h"
#include "tokens.h"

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
};

/* The text is the finding and then, after the last "; ", the remedy, as in a failure's cause. */
void report_add(struct report *report, enum verdict verdict, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* The device, the chip, and for a token (which may be NULL) the parent and the guard. */
void check_tpm(struct report *report, const struct token *token);

void check_store(struct report *report, struct store *store, const struct tokens *tokens);
void check_module(struct report *report);
void check_prompt(struct report *report);
void check_p11_kit(struct report *report);
