/* holdfast usage: shows or changes what a key may be used for. */
#include "cli/output.h"
#include "keys/keys.h"
#include "keys/usage.h"
#include "object/change.h"
#include "object/persist.h"

static CK_RV change_half(const struct token_access *access, const struct object *half,
                         CK_FLAGS usage, struct object_list *out)
{
    AUTO(attributes) flags = {0};
    OWNED(object) changed = NULL;
    TRY(usage_put(usage, object_number(half, CKA_CLASS), &flags));
    const CK_RV rv = object_change(access, half, &flags, &changed);
    if (rv == CKR_ACTION_PROHIBITED || rv == CKR_ATTRIBUTE_READ_ONLY)
        return FAIL(CKR_ACTION_PROHIBITED, "the uses of '%s' are fixed: %s",
                    SHOWN(object_bytes(half, CKA_LABEL)),
                    rv == CKR_ACTION_PROHIBITED ? "it was made with CKA_MODIFIABLE false"
                                                : "the SO has marked it as trusted");
    TRY(rv);
    return object_list_add(out, changed);
}

static CK_RV change_pair(const struct found *found, CK_FLAGS usage)
{
    const struct token_access access = token_access(found->token);
    AUTO(object_list) companions = {0};
    AUTO(object_list) changed = {0};
    TRY(change_half(&access, found->object, usage, &changed));
    TRY(key_companions(found->token, found->object, &companions));
    for (size_t i = 0; i < companions.size; i++)
        if (object_number(companions.items[i], CKA_CLASS) == CKO_PUBLIC_KEY)
            TRY(change_half(&access, companions.items[i], usage, &changed));

    AUTO(store_lock) lock = {0};
    TRY(token_lock_store(found->token, &lock, NULL));
    return objects_update(&access, changed.items, changed.size);
}

static CK_RV run_usage(const struct invocation *invocation)
{
    const char *label = invocation->operands[0];
    AUTO(found) found = {0};
    TRY(private_key_find(invocation, label, &found));
    const CK_FLAGS before = key_usage(found.token, found.object);
    if (!invocation->operands[1]) {
        print_line("%s", usage_words(before).text);
        return CKR_OK;
    }

    CK_FLAGS usage = 0;
    TRY(usage_parse(invocation->operands[1], object_number(found.object, CKA_KEY_TYPE), &usage));
    const CK_FLAGS impossible = key_impossible_usage(found.token, found.object, usage);
    if (impossible)
        return FAIL(CKR_KEY_FUNCTION_NOT_PERMITTED, "the TPM cannot %s with '%s'",
                    usage_words(impossible).text, label);
    TRY(store_check_writable(invocation->store));
    TRY(token_unlock(invocation, found.token));
    TRY(change_pair(&found, usage));
    say("The usage of '%s' is now %s. It was %s.", label, usage_words(usage).text,
        usage_words(before).text);
    return CKR_OK;
}

const struct verb USAGE_VERB = {
    .name = "usage",
    .operands = {"LABEL", "[USES]"},
    .summary = "show or change what a key may be used for",
    .description =
        "Prints what programs may do with a key. With USES, it allows those and no others. USES "
        "is one or more of these words, with commas between them.\n"
        "sign: SSH, git, TLS and certificate requests.\n"
        "decrypt (RSA) or derive (EC): opening encrypted mail, files and disks.\n"
        "unwrap (RSA), decapsulate: decrypting another key into the token.\n"
        "A new key may sign, and decrypt or derive.",
    .options = {PIN_OPTION, TOKEN_OPTION, ID_OPTION},
    .examples = {{"Let an EC key unlock a disk too", "holdfast usage laptop sign,derive"},
                 {"Keep a key to signatures", "holdfast usage release sign"}},
    .changes_keys = true,
    .run = run_usage,
};
