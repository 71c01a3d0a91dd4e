/* Identities, as ssh-agent calls the keys and certificates that it lists. */
#pragma once

#include "cli/verb.h"

enum {
    MAX_COMMENT_SIZE = 255
};

struct identity {
    char digest[2 * 32 + 1];            /* the SHA-256 of its wire form, in hex */
    char serial[17];                    /* of its token; empty if that is not known */
    char comment[MAX_COMMENT_SIZE + 1]; /* escaped, and cut short if need be */
    size_t wire_size;                   /* of key and comment in a list; 0 if that is not known */
};

/* Starts as {0}. */
struct identities {
    struct identity *items;
    size_t size;
    bool need_pin; /* some do; known only of the store's */
};

void identities_clear(struct identities *identities);

/* Appends it, unless the same is there. */
MUST_USE CK_RV identities_add(struct identities *identities, const struct identity *identity);

MUST_USE CK_RV identities_add_all(struct identities *identities, const struct identities *more);

/* The same for a key or certificate in its wire form. */
MUST_USE CK_RV identities_add_encoded(struct identities *identities, struct view encoded,
                                      const char *serial, struct view comment);

/* Appends those that an agent would list for the store. It needs neither the PIN nor the TPM. */
MUST_USE CK_RV identities_of_store(struct store *store, struct identities *out);

/* Has `add` append those of each token that the module shows. */
struct token;
MUST_USE CK_RV identities_of_tokens(struct store *store,
                                    CK_RV (*add)(struct token *, struct identities *),
                                    struct identities *out);

/* The agent lists a key once, however many tokens have it. */
size_t identities_count_keys(const struct identities *identities);

enum likeness {
    SAME_KEY,
    SAME_KEY_AND_COMMENT,
    SAME_IN_ALL,
};

bool identities_have(const struct identities *identities, const struct identity *identity,
                     enum likeness likeness);

/* The first of `identities` that `others` has, or lacks. NULL if there is none. */
const struct identity *first_among(const struct identities *identities,
                                   const struct identities *others, enum likeness likeness);
const struct identity *first_missing(const struct identities *identities,
                                     const struct identities *others, enum likeness likeness);
