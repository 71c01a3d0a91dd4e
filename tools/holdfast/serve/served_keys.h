/* The store's keys as the agent serves them. Thread-safe. */
#pragma once

#include "login/authorize.h"
#include "serve/request.h"
#include "tokens/tokens.h"

/* It stays open, and so stays logged in, from one revision of the store to the next. */
struct served_token {
    atomic_size_t references;
    struct token *token;
};

struct served_key {
    struct token *token;
    struct object *object;
    struct bytes blob;
    struct fingerprint fingerprint;
};

/* The keys at one revision of the store. It never changes. */
struct served_keys {
    atomic_size_t references;
    uint64_t revision;
    struct served_token **tokens;
    size_t tokens_size;
    struct served_key *items;
    size_t size;
};

/* Serves the store and the tokens of this command line, which must last until the second call. */
MUST_USE CK_RV served_keys_begin(const struct invocation *invocation);
void served_keys_end(void);

/* The keys that the store has now. */
MUST_USE CK_RV served_keys_get(struct served_keys **out);
void served_keys_release(struct served_keys *keys);
DEFINE_OWNED(served_keys, served_keys_release)

/* Locks every token that is open, even if the store cannot be read. */
void served_keys_lock(void);

/* NULL if it is none of them. */
const struct served_key *served_keys_find(const struct served_keys *keys,
                                          const struct fingerprint *fingerprint);

struct view served_key_label(const struct served_key *key);
bool served_key_needs_pin(const struct served_key *key);
bool served_key_asks_each_use(const struct served_key *key);

/* Replaces `out` with the signature in SSH's form. `asker` is called if the PIN is needed. */
MUST_USE CK_RV served_key_sign(const struct served_key *key, const struct request *request,
                               struct asker *asker, struct bytes *out);

/* Asks now for the PIN that the next use of the key would need. */
MUST_USE CK_RV served_key_unlock(const struct served_key *key, struct asker *asker);
