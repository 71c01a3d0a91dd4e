#include "recover/new_token.h"

#include "cli/output.h"
#include "escrow/escrow_key.h"
#include "keys/chip_warnings.h"
#include "keys/description.h"
#include "recover/old_copy.h"

struct transfer {
    const struct saved_token *saved;
    const struct token *dead; /* the copy that makes way, or NULL */
    struct object_list left_out;
    size_t keys;
    size_t narrowed; /* of those, the ones that have lost a use */
};

static void transfer_clear(struct transfer *transfer)
{
    object_list_clear(&transfer->left_out);
}

static CK_RV bring(const struct token_access *access, struct transfer *transfer,
                   struct object *object, struct object_list *brought)
{
    AUTO(recovered) recovered = {0};
    TRY(saved_object_open(transfer->saved, object, &recovered));
    const CK_RV rv = recovered_place(access, &recovered);
    if (rv == CKR_KEY_SIZE_RANGE || rv == CKR_CURVE_NOT_SUPPORTED) {
        say("Leaving out '%s': %s.", SHOWN(object_bytes(object, CKA_LABEL)), explain(rv));
        return object_list_add(&transfer->left_out, object);
    }
    TRY(rv);
    if (recovered.lost_decrypting)
        say("On this TPM a key has one use, so '%s' signs and does not decrypt or derive.",
            SHOWN(object_bytes(object, CKA_LABEL)));
    warn_of_chip_limits(access, recovered.object);
    transfer->narrowed += recovered.lost_decrypting;
    transfer->keys += holds_secret(object);
    return object_list_add(brought, recovered.object);
}

/* OpenSSH would offer such a public key or certificate, and then fail to sign. */
static bool goes_with_one_of(const struct object *object, const struct object_list *keys)
{
    struct public_key own;
    struct public_key other;
    if (keys->size == 0 || !object_public_key(object, &own))
        return false;
    for (size_t i = 0; i < keys->size; i++)
        if (object_public_key(keys->items[i], &other) && public_key_equal(&own, &other))
            return true;
    return false;
}

static CK_RV populate(const struct token_access *access, void *context, struct object_list *out)
{
    struct transfer *transfer = context;
    const struct object_list *saved = &transfer->saved->objects;
    AUTO(object_list) brought = {0};
    for (size_t i = 0; i < saved->size; i++)
        TRY(bring(access, transfer, saved->items[i], &brought));
    for (size_t i = 0; i < brought.size; i++)
        if (holds_secret(brought.items[i]) ||
            !(goes_with_one_of(brought.items[i], &transfer->left_out) ||
              goes_with_one_of(brought.items[i], &transfer->saved->damaged_keys)))
            TRY(object_list_add(out, brought.items[i]));
    return transfer->dead ? old_copy_keep(access->store, transfer->dead) : CKR_OK;
}

static CK_RV report(struct store *store, const struct transfer *transfer, const struct token *token)
{
    const struct token_record *old = token_record(transfer->saved->token);
    say("Recovered token '%s', with %zu key%s%s. Its serial is now %s.", token_label(token),
        transfer->keys, transfer->keys == 1 ? "" : "s", token_has_pin(token) ? "" : " and no PIN",
        token_record(token)->serial);
    if (tpm_is_bound(&old->authorization.binding))
        say("It was bound to a boot state, and now is not. 'holdfast bind' binds it.");
    TRY(escrow_say(token_record(token)));
    /* The token is made, and a store that can no longer be read must not deny that. */
    if (old_copy_warn(store, token, &transfer->saved->objects) != CKR_OK)
        failure_forget();
    return CKR_OK;
}

CK_RV new_token_from_saved(const struct recovery_order *order, const struct saved_token *saved,
                           size_t *left_out)
{
    const struct invocation *invocation = order->invocation;
    const struct token_record *old = token_record(saved->token);
    OWNED(token) dead = NULL;
    TRY(old_copy_find_dead(invocation->store, saved->token, &dead));
    if (!option(invocation, "label"))
        TRY(old_copy_refuse_repeat(invocation->store, dead, &saved->objects));
    AUTO(transfer) transfer = {.saved = saved, .dead = dead};
    const struct token_plan plan = {
        .label = option(invocation, "label") ? option(invocation, "label") : old->label,
        .tries = saved->is_sound ? old->authorization.guard.limit : 0,
        .slot = dead ? token_record(dead)->slot : 0,
        .escrow_key = order->escrow_key,
        .replaced = dead,
        .populate = populate,
        .context = &transfer,
    };
    /* Among several tokens, --pin-file is meant for those that had a PIN. */
    const bool wants_pin = !saved->is_sound || token_has_pin(saved->token) ||
                           (order->is_only_token && option(invocation, "pin-file"));
    OWNED(token) token = NULL;
    TRY(token_make_asking(invocation, &plan, wants_pin, &token));
    *left_out += transfer.left_out.size + transfer.narrowed;
    return report(invocation->store, &transfer, token);
}
