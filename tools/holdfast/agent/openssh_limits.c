#include "agent/openssh_limits.h"

#include "cli/output.h"
#include "keys/description.h"
#include "serve/wire.h"

enum {
    REPLY_HEADER_SIZE = 1 + 4,   /* the type and the count */
    MAX_AGENT_IDENTITIES = 2048, /* the most that ssh takes from an agent */
};

/* OpenSSH lists each public key, even one whose private key is not there. */
static CK_RV add_public_keys(struct token *token, struct identities *out)
{
    AUTO(object_list) keys = {0};
    TRY(objects_of_class(token, CKO_PUBLIC_KEY, &keys, NULL));
    for (size_t i = 0; i < keys.size; i++) {
        const struct view label = object_bytes(keys.items[i], CKA_LABEL);
        struct public_key key;
        if (object_flag(keys.items[i], CKA_PRIVATE) || !object_public_key(keys.items[i], &key))
            continue;
        if (label.size > MAX_COMMENT_SIZE)
            return FAIL(CKR_FUNCTION_FAILED,
                        "OpenSSH stops reading a token at a label of more than %d bytes, like the "
                        "one that starts '%s'; shorten it with `holdfast rename`",
                        MAX_COMMENT_SIZE, SHOWN(view_of(label.data, 40)));
        AUTO(bytes) encoded = {0};
        TRY(ssh_encode(&key, &encoded));
        TRY(identities_add_encoded(out, VIEW(encoded), "", label));
    }
    return CKR_OK;
}

CK_RV agent_check_limits(struct store *store, const struct agent_state *state)
{
    AUTO(identities) all = {0};
    TRY(identities_of_tokens(store, add_public_keys, &all));
    TRY(identities_add_all(&all, &state->stored));
    /* What the module has served goes when it is removed. */
    for (size_t i = 0; i < state->listed.identities.size; i++)
        if (!identities_have(&state->record.served, &state->listed.identities.items[i], SAME_KEY))
            TRY(identities_add(&all, &state->listed.identities.items[i]));

    size_t keys = 0;
    size_t size = REPLY_HEADER_SIZE;
    for (size_t i = 0; i < all.size; i++) {
        if (!identities_have(&(struct identities){all.items, i, false}, &all.items[i], SAME_KEY)) {
            keys++;
            size += all.items[i].wire_size;
        }
    }
    if (keys > MAX_AGENT_IDENTITIES || size > MAX_MESSAGE_SIZE)
        return FAIL(CKR_FUNCTION_FAILED,
                    "the agent would list %zu keys in %zu bytes, and OpenSSH takes at most %d keys "
                    "in %d bytes; keep the keys for SSH in a store of their own",
                    keys, size, MAX_AGENT_IDENTITIES, MAX_MESSAGE_SIZE);
    return CKR_OK;
}
