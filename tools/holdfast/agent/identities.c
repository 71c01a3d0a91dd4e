#include "agent/identities.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/text.h"
#include "crypto/hash.h"
#include "keys/description.h"

void identities_clear(struct identities *identities)
{
    free(identities->items);
    *identities = (struct identities){0};
}

bool identities_have(const struct identities *identities, const struct identity *identity,
                     enum likeness likeness)
{
    for (size_t i = 0; i < identities->size; i++) {
        const struct identity *other = &identities->items[i];
        if (strcmp(other->digest, identity->digest) == 0 &&
            (likeness == SAME_KEY || strcmp(other->comment, identity->comment) == 0) &&
            (likeness != SAME_IN_ALL || strcmp(other->serial, identity->serial) == 0))
            return true;
    }
    return false;
}

const struct identity *first_among(const struct identities *identities,
                                   const struct identities *others, enum likeness likeness)
{
    for (size_t i = 0; i < identities->size; i++)
        if (identities_have(others, &identities->items[i], likeness))
            return &identities->items[i];
    return NULL;
}

const struct identity *first_missing(const struct identities *identities,
                                     const struct identities *others, enum likeness likeness)
{
    for (size_t i = 0; i < identities->size; i++)
        if (!identities_have(others, &identities->items[i], likeness))
            return &identities->items[i];
    return NULL;
}

CK_RV identities_add(struct identities *identities, const struct identity *identity)
{
    if (identities_have(identities, identity, SAME_IN_ALL))
        return CKR_OK;
    struct identity *items = reallocarray(identities->items, identities->size + 1, sizeof *items);
    if (!items)
        return CKR_HOST_MEMORY;
    identities->items = items;
    items[identities->size++] = *identity;
    return CKR_OK;
}

CK_RV identities_add_all(struct identities *identities, const struct identities *more)
{
    for (size_t i = 0; i < more->size; i++)
        TRY(identities_add(identities, &more->items[i]));
    return CKR_OK;
}

size_t identities_count_keys(const struct identities *identities)
{
    size_t keys = 0;
    for (size_t i = 0; i < identities->size; i++) {
        const struct identities earlier = {.items = identities->items, .size = i};
        keys += !identities_have(&earlier, &identities->items[i], SAME_KEY);
    }
    return keys;
}

CK_RV identities_add_encoded(struct identities *identities, struct view encoded, const char *serial,
                             struct view comment)
{
    struct digest digest;
    TRY(hash_parts(HASH_SHA256, PARTS(encoded), &digest));
    struct identity identity = {.wire_size = 4 + encoded.size + 4 + comment.size};
    text_hex(VIEW(digest), identity.digest);
    snprintf(identity.serial, sizeof identity.serial, "%s", serial);
    text_escape(comment, identity.comment, MAX_COMMENT_SIZE);
    return identities_add(identities, &identity);
}

/* OpenSSH learns of a key from its public half or its certificate, and does so before a login. */
static CK_RV add_key(struct token *token, const struct object *key, struct identities *out)
{
    AUTO(object_list) companions = {0};
    TRY(key_companions(token, key, &companions));
    for (size_t i = 0; i < companions.size; i++) {
        const struct object *companion = companions.items[i];
        struct public_key public_key;
        if (object_flag(companion, CKA_PRIVATE) || !object_public_key(companion, &public_key))
            continue;
        out->need_pin |= token_has_pin(token) && object_flag(key, CKA_PRIVATE);
        AUTO(bytes) encoded = {0};
        TRY(ssh_encode(&public_key, &encoded));
        return identities_add_encoded(out, VIEW(encoded), token_record(token)->serial,
                                      object_bytes(companion, CKA_LABEL));
    }
    return CKR_OK;
}

static CK_RV add_keys(struct token *token, struct identities *out)
{
    AUTO(object_list) keys = {0};
    TRY(objects_of_class(token, CKO_PRIVATE_KEY, &keys, NULL));
    for (size_t i = 0; i < keys.size; i++)
        TRY(add_key(token, keys.items[i], out));
    return CKR_OK;
}

CK_RV identities_of_tokens(struct store *store, CK_RV (*add)(struct token *, struct identities *),
                           struct identities *out)
{
    AUTO(ids) slots = {0};
    TRY(store_slots(store, &slots));
    for (size_t i = 0; i < slots.size; i++) {
        OWNED(token) token = NULL;
        const CK_RV rv = token_open(store, slots.items[i], &token);
        /* The module shows no key of such a token either. */
        if (rv == CKR_STORE_DAMAGED || rv == CKR_SLOT_ID_INVALID)
            continue;
        TRY(rv);
        TRY(add(token, out));
    }
    return CKR_OK;
}

CK_RV identities_of_store(struct store *store, struct identities *out)
{
    return identities_of_tokens(store, add_keys, out);
}
