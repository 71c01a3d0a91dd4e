#include "tokens/tokens.h"

#include <inttypes.h>
#include <stdlib.h>

#include "cli/output.h"

const char *token_label(const struct token *token)
{
    return token_record(token)->label;
}

bool token_has_pin(const struct token *token)
{
    return token_record(token)->authorization.guard.kind != GUARD_NONE;
}

void tokens_clear(struct tokens *tokens)
{
    for (size_t i = 0; i < tokens->size; i++)
        if (tokens->items[i])
            token_close(tokens->items[i]);
    free(tokens->items);
    *tokens = (struct tokens){0};
}

static bool is_named(const struct token *token, const char *name)
{
    return strcmp(token_label(token), name) == 0 || strcmp(token_record(token)->serial, name) == 0;
}

static CK_RV add_token(struct store *store, int64_t slot, const char *name, struct tokens *out)
{
    OWNED(token) token = NULL;
    const CK_RV rv = token_open(store, slot, &token);
    if (rv == CKR_STORE_DAMAGED) {
        say("holdfast: passing over the token in slot %" PRId64 ": %s", slot, explain(rv));
        out->damaged++;
        return CKR_OK;
    }
    if (rv == CKR_OK && (!name || is_named(token, name)))
        out->items[out->size++] = TAKE(token);
    return rv == CKR_SLOT_ID_INVALID ? CKR_OK : rv;
}

CK_RV tokens_open(const struct invocation *invocation, struct tokens *out)
{
    const char *name = option(invocation, "token");
    AUTO(ids) slots = {0};
    TRY(store_slots(invocation->store, &slots));
    out->items = calloc(slots.size + 1, sizeof(struct token *));
    if (!out->items)
        return CKR_HOST_MEMORY;
    for (size_t i = 0; i < slots.size; i++)
        TRY(add_token(invocation->store, slots.items[i], name, out));
    if (out->size == 0 && out->damaged > 0)
        return FAIL(CKR_STORE_DAMAGED, "the token cannot be read; restore the store from a backup");
    if (out->size == 0 && name)
        return FAIL(CKR_NOT_FOUND, "there is no token '%s'; 'holdfast list' shows the tokens",
                    name);
    return CKR_OK;
}
