#include "cli/output.h"
#include "cli/question.h"
#include "cli/verb.h"
#include "keys/description.h"
#include "tokens/stranded_index.h"

static CK_RV delete_key(const struct invocation *invocation)
{
    AUTO(found) found = {0};
    AUTO(description) description = {0};
    AUTO(object_list) objects = {0};
    TRY(key_find(invocation, invocation->operands[0], &found));
    TRY(object_describe(found.token, found.object, &description));
    TRY(object_list_add(&objects, found.object));
    TRY(key_companions(found.token, found.object, &objects));
    TRY(objects_check_destroyable(&objects));
    TRY(store_check_writable(invocation->store));

    const struct shown label = show(object_bytes(found.object, CKA_LABEL));
    /* Nobody who names a certificate should lose a key of another name, least of all by --yes. */
    if (!view_equal(object_bytes(found.object, CKA_LABEL), view_of_string(invocation->operands[0])))
        return FAIL(CKR_USAGE, "'%s' is part of the key '%s', and goes with that",
                    invocation->operands[0], label.text);
    if (found.has_twin && option(invocation, "yes"))
        return FAIL(CKR_USAGE, "several keys have this label and id; 'holdfast rename' gives the "
                               "oldest a label of its own");
    TRY(confirm(invocation, NULL, "Delete '%s' (%s%s%s)%s for good?", label.text,
                description.type.text, *description.fingerprint.text ? " " : "",
                description.fingerprint.text,
                description.is_key && description.has_certificate ? " and its certificate" : ""));
    AUTO(store_lock) lock = {0};
    TRY(token_lock_store(found.token, &lock, NULL));
    TRY(objects_delete(found.token, &objects));
    say("Deleted '%s' from token '%s'.", label.text, token_label(found.token));
    return CKR_OK;
}

static CK_RV delete_token(const struct invocation *invocation)
{
    OWNED(token) token = NULL;
    AUTO(object_list) keys = {0};
    size_t damaged = 0;
    TRY(token_choose(invocation, &token));
    TRY(objects_of_class(token, CKO_PRIVATE_KEY, &keys, &damaged));
    TRY(objects_of_class(token, CKO_SECRET_KEY, &keys, &damaged));
    TRY(store_check_writable(invocation->store));

    const char *label = token_label(token);
    const size_t lost = keys.size + damaged;
    TRY(confirm(invocation, *label ? label : "yes", "Delete token '%s' and its %zu key%s for good?",
                label, lost, lost == 1 ? "" : "s"));
    PROGRESS("Deleting token '%s'", label);
    TRY(token_delete(token));
    say("Deleted token '%s'.", label);
    return CKR_OK;
}

static CK_RV run_delete(const struct invocation *invocation)
{
    const bool whole = option(invocation, "whole-token") != NULL;
    if (option(invocation, "nv-index"))
        return whole || invocation->operands[0] || option(invocation, "id")
                   ? FAIL(CKR_USAGE, "--nv-index goes with no key and no --whole-token")
                   : stranded_index_delete(invocation);
    if (whole &&
        (invocation->operands[0] || option(invocation, "id") || !option(invocation, "token")))
        return FAIL(CKR_USAGE, "--whole-token goes with --token, and with no key's label or id");
    if (!whole && !invocation->operands[0])
        return FAIL(CKR_USAGE, "delete needs a key's LABEL, or --token and --whole-token");
    return whole ? delete_token(invocation) : delete_key(invocation);
}

const struct verb DELETE_VERB = {
    .name = "delete",
    .operands = {"[LABEL]"},
    .summary = "delete a key, or a whole token",
    .description = "Deletes a key with its public half and its certificate, or a token with all "
                   "that is in it, after asking. It needs no PIN, so it works on a token that is "
                   "locked or whose TPM has been cleared.\n"
                   "Deleting a token frees its NV index in the TPM. --nv-index frees one that a "
                   "lost store has left, as 'holdfast doctor' lists them.",
    .options = {OPTION("whole-token", NULL, "delete the token that --token names"),
                OPTION("nv-index", "INDEX", "free an NV index that no token in this store has"),
                YES_OPTION, TOKEN_OPTION, ID_OPTION},
    .examples = {{"A key", "holdfast delete laptop-old"},
                 {"A token, from a script", "holdfast delete --token work --whole-token --yes"}},
    .changes_keys = true,
    .run = run_delete,
};
