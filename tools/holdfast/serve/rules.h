/*
 * What the owner allows each key. The file has one rule on a line: a key's fingerprint, a word, and
 * for some words a value. It is read at each request, so an edit needs no reload.
 */
#pragma once

#include "serve/request.h"

enum forwarded {
    FORWARDED_ASK,
    FORWARDED_ALLOW,
    FORWARDED_NEVER,
};

/* All of one key's rules. Starts as {0}. */
struct rule {
    bool hides;
    bool confirms;
    enum forwarded forwarded;
    struct bytes destinations; /* each [USER@]HOST, and a NUL */
    struct bytes certificates; /* each a path, and a NUL */
    char fault[200];           /* why the rules cannot be understood, or empty */
};

void rule_clear(struct rule *rule);

/* Steps through one of those two lists, from NULL. NULL after the last. */
const char *rule_next(const struct bytes *list, const char *previous);

/* Replaces `text` with the file's, which ends with a NUL. There need be no file. */
MUST_USE CK_RV rules_read(const char *path, struct bytes *text);

/* A line that cannot be understood is a fault of its key, or of every key if it names none. */
MUST_USE CK_RV rules_find(struct view text, const struct fingerprint *key, struct rule *out);

/* Both of those. A file that cannot be read is a fault of every key. */
MUST_USE CK_RV rule_read(const char *path, const struct fingerprint *key, struct rule *out);

bool is_fingerprint(const char *text);

/*
 * CKR_ACTION_PROHIBITED, with the reason noted, unless the key may serve this request. With no
 * `request`, the question is whether it may serve any on a connection with these bindings.
 */
MUST_USE CK_RV rule_check(const struct rule *rule, const struct bindings *bindings,
                          const struct request *request);

/* Replaces `out` with the blob in an OpenSSH certificate file, which must be of this key. */
MUST_USE CK_RV certificate_read(const char *path, const struct fingerprint *key, bool *is_current,
                                struct bytes *out);
