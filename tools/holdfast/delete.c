#include "ask.h"
#include "entry.h"
#include "talk.h"
#include "verbs.h"

static CK_RV delete_key(const struct call *call)
{
    AUTO(found) found = {0};
    AUTO(entry) entry = {0};
    AUTO(object_list) objects = {0};
    TRY(key_find(call, call->operands[0], &found));
    TRY(entry_describe(found.token, found.object, &entry));
    TRY(object_list_add(&objects, found.object));
    TRY(key_companions(found.token, found.object, &objects));
    TRY(objects_check_destroyable(&objects));
    TRY(store_check_writable(call->store));

    const struct shown label = show(object_bytes(found.object, CKA_LABEL));
    /* Nobody who names a certificate should lose a key of another name, least of all by --yes. */
    if (!view_equal(object_bytes(found.object, CKA_LABEL), view_of_string(call->operands[0])))
        return FAIL(CKR_USAGE, "'%s' is part of the key '%s', and goes with that",
                    call->operands[0], label.text);
    if (found.has_twin && option(call, "yes"))
        return FAIL(CKR_USAGE, "several keys have this label and id; 'holdfast rename' gives the "
                               "oldest a label of its own");
    TRY(confirm(call, NULL, "Delete '%s' (%s%s%s)%s for good?", label.text, entry.type.text,
                *entry.fingerprint.text ? " " : "", entry.fingerprint.text,
                entry.is_key && entry.has_certificate ? " and its certificate" : ""));
    AUTO(store_turn) turn = {0};
    TRY(token_take_turn(found.token, &turn, NULL));
    TRY(objects_delete(found.token, &objects));
    say("Deleted '%s' from token '%s'.", label.text, token_label(found.token));
    return CKR_OK;
}

static CK_RV delete_token(const struct call *call)
{
    OWNED(token) token = NULL;
    AUTO(object_list) keys = {0};
    size_t damaged = 0;
    TRY(token_choose(call, &token));
    TRY(objects_of_class(token, CKO_PRIVATE_KEY, &keys, &damaged));
    TRY(objects_of_class(token, CKO_SECRET_KEY, &keys, &damaged));
    TRY(store_check_writable(call->store));

    const char *label = token_label(token);
    const size_t lost = keys.size + damaged;
    TRY(confirm(call, *label ? label : "yes", "Delete token '%s' and its %zu key%s for good?",
                label, lost, lost == 1 ? "" : "s"));
    PROGRESS("Deleting token '%s'", label);
    TRY(token_delete(token));
    say("Deleted token '%s'.", label);
    return CKR_OK;
}

static CK_RV run_delete(const struct call *call)
{
    const bool whole = option(call, "whole-token") != NULL;
    if (whole && (call->operands[0] || option(call, "id") || !option(call, "token")))
        return FAIL(CKR_USAGE, "--whole-token goes with --token, and with no key's label or id");
    if (!whole && !call->operands[0])
        return FAIL(CKR_USAGE, "delete needs a key's LABEL, or --token and --whole-token");
    return whole ? delete_token(call) : delete_key(call);
}

const struct verb DELETE_VERB = {
    .name = "delete",
    .operands = {"[LABEL]"},
    .summary = "delete a key, or a whole token",
    .description = "Deletes a key with its public half and its certificate, or a token with all "
                   "that is in it, after asking. It needs no PIN, so it works on a token that is "
                   "locked or whose TPM has been cleared.\n"
                   "Deleting a token frees its NV index in the TPM.",
    .options = {OPTION("whole-token", NULL, "delete the token that --token names"), YES_OPTION,
                TOKEN_OPTION, ID_OPTION},
    .examples = {{"A key", "holdfast delete laptop-old"},
                 {"A token, from a script", "holdfast delete --token work --whole-token --yes"}},
    .run = run_delete,
};
