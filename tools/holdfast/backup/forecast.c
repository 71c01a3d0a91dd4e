#include "backup/forecast.h"

#include "base/settings.h"
#include "cli/output.h"
#include "keys/description.h"
#include "object/escrow_record.h"
#include "object/persist.h"

bool has_usual_tcti(const struct token_record *token)
{
    return token->tcti[0] == '\0' || strcmp(token->tcti, DEFAULT_TCTI) == 0 ||
           strcmp(token->tcti, settings_tcti(NULL)) == 0;
}

bool token_find_by_serial(struct store *store, const char *serial, struct token_record *out)
{
    AUTO(ids) slots = {0};
    const CK_RV rv = store_slots(store, &slots);
    for (size_t i = 0; rv == CKR_OK && i < slots.size; i++)
        if (store_token_load(store, slots.items[i], out) == CKR_OK &&
            strcmp(out->serial, serial) == 0)
            return true;
    return false;
}

/* CKR_OK if the guard will take a PIN. */
static CK_RV ask_tpm(const struct token_record *token)
{
    const char *tcti = settings_tcti(token->tcti);
    if (!has_usual_tcti(token) && strcmp(tcti, token->tcti) == 0)
        return CKR_NO_TPM;
    OWNED(tpm) tpm = NULL;
    struct pin_tries tries;
    TRY(tpm_open(tcti, &token->parent, &token->chip, &tpm));
    TRY(tpm_check_parent(tpm));
    if (token->authorization.guard.kind != GUARD_INDEX)
        return CKR_OK;
    const CK_RV rv =
        tpm_guard_tries(tpm, &token->authorization.guard, &tries.failures, &tries.limit);
    /* The index is there, and an owner's password hides its count. */
    if (rv == CKR_FUNCTION_NOT_SUPPORTED)
        return CKR_OK;
    return rv == CKR_OK && tries.failures >= tries.limit ? CKR_PIN_LOCKED : rv;
}

static void forecast_guard(const struct token_record *token, bool is_in_store)
{
    static const char RESET[] = "'holdfast pin reset' and the recovery code";
    const enum guard_kind kind = token->authorization.guard.kind;
    const CK_RV rv = ask_tpm(token);
    if (rv == CKR_OTHER_TPM && token_has_escrow(token))
        say("  It was made on another TPM, or before this one was cleared. Its keys will need "
            "'holdfast recover' and the escrow key.");
    else if (rv == CKR_OTHER_TPM)
        say("  It was made on another TPM, or before this one was cleared, so its keys will not "
            "work here.");
    else if (kind == GUARD_UNSET)
        say("  It has no PIN yet. Its keys will need %s.", RESET);
    else if (rv == CKR_USER_PIN_NOT_INITIALIZED)
        say("  Its PIN is gone from the TPM, as after a deletion. Its keys will need %s.", RESET);
    else if (rv == CKR_PIN_LOCKED)
        say("  Its PIN is locked, and a restore does not unlock it. Its keys will need %s.", RESET);
    else if (rv != CKR_OK && kind == GUARD_INDEX && !is_in_store)
        say("  If it has been deleted since the backup, its keys will need %s.", RESET);
}

static void forecast_old_pins(const struct token_authorization *then,
                              const struct token_authorization *now)
{
    if (then->guard.kind == GUARD_NONE && now->guard.kind != GUARD_NONE)
        say("  It had no PIN then, and will have none again.");
    if (then->guard.kind == GUARD_OBJECT &&
        !view_equal(VIEW(then->guard.blob.private_area), VIEW(now->guard.blob.private_area)))
        say("  Its PIN has changed since. It will take the old one, or need 'holdfast pin reset'.");
    if (!view_equal(ARRAY_VIEW(then->so_salt.data), ARRAY_VIEW(now->so_salt.data)))
        say("  Its recovery code has changed since. It will take the old one.");
    if (!tpm_binding_equal(&then->binding, &now->binding))
        say("  Its boot binding has changed since. It will be %s.",
            tpm_is_bound(&then->binding) ? "bound as it was then" : "bound to nothing");
}

void forecast_token(struct store *store, const struct token_record *token)
{
    struct token_record present;
    const bool is_in_store = token_find_by_serial(store, token->serial, &present);
    forecast_guard(token, is_in_store);
    if (is_in_store)
        forecast_old_pins(&token->authorization, &present.authorization);
    failure_forget();
}

static CK_RV is_saved(const struct token_access *backup, const struct object *object, bool *saved)
{
    const struct view id = object_bytes(object, CKA_UNIQUE_ID);
    AUTO(attributes) wanted = {0};
    AUTO(ids) ids = {0};
    TRY(attributes_put_bytes(&wanted, CKA_UNIQUE_ID, id));
    TRY(store_object_candidates(backup->store, backup->token->id, &wanted, &ids));
    for (size_t i = 0; i < ids.size && !*saved; i++) {
        OWNED(object) copy = NULL;
        const CK_RV rv = object_load(backup, ids.items[i], &copy, NULL);
        TRY(rv == CKR_STORE_DAMAGED ? CKR_OK : rv);
        *saved = copy && view_equal(object_bytes(copy, CKA_UNIQUE_ID), id);
    }
    return CKR_OK;
}

/* A key's public half goes with it, and needs no line. Its certificate may be newer than it is. */
static CK_RV name_if_lost(struct token *token, const struct token_access *backup,
                          const struct object *object)
{
    bool saved = false;
    OWNED(object) key = NULL;
    if (backup->token)
        TRY(is_saved(backup, object, &saved));
    if (!saved && object_number(object, CKA_CLASS) == CKO_PUBLIC_KEY)
        TRY(companion_key(token, object, &key));
    if (saved || key)
        return CKR_OK;
    AUTO(description) description = {0};
    TRY(object_describe(token, object, &description));
    say("Restoring drops '%s' (%s%s%s) from token '%s'.", SHOWN(object_bytes(object, CKA_LABEL)),
        description.type.text, *description.fingerprint.text ? " " : "",
        description.fingerprint.text, token_label(token));
    return CKR_OK;
}

static CK_RV name_losses(struct store *store, int64_t slot, struct store *snapshot)
{
    OWNED(token) token = NULL;
    TRY(token_open(store, slot, &token));
    struct token_record saved;
    struct token_access backup = {.store = snapshot};
    if (token_find_by_serial(snapshot, token_record(token)->serial, &saved))
        backup.token = &saved;
    else
        say("Restoring drops token '%s'.", token_label(token));

    const struct token_access present = token_access(token);
    AUTO(ids) ids = {0};
    TRY(store_object_candidates(store, present.token->id, &(struct attributes){0}, &ids));
    for (size_t i = 0; i < ids.size; i++) {
        OWNED(object) object = NULL;
        CK_RV rv = object_load(&present, ids.items[i], &object, NULL);
        if (rv == CKR_OK)
            rv = name_if_lost(token, &backup, object);
        if (rv != CKR_STORE_DAMAGED && rv != CKR_OBJECT_HANDLE_INVALID)
            TRY(rv);
    }
    return CKR_OK;
}

CK_RV forecast_losses(struct store *store, struct store *snapshot)
{
    AUTO(ids) slots = {0};
    CK_RV rv = store_slots(store, &slots);
    for (size_t i = 0; i < slots.size; i++) {
        const CK_RV named = name_losses(store, slots.items[i], snapshot);
        if (named == CKR_STORE_DAMAGED)
            rv = named;
        else if (named != CKR_SLOT_ID_INVALID)
            TRY(named);
    }
    /* A damaged store is the usual reason to restore, and no reason to refuse. */
    if (rv != CKR_STORE_DAMAGED)
        return rv;
    say("Not all of the present store can be read, so it may hold keys that the backup lacks.");
    return CKR_OK;
}
