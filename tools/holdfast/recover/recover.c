/* holdfast recover: the keys of a backup, brought into another TPM with their escrow key. */
#include "backup/backup_file.h"
#include "cli/output.h"
#include "escrow/escrow_key.h"
#include "import/input_file.h"
#include "keys/description.h"
#include "recover/new_token.h"

static CK_RV check_options(const struct invocation *invocation)
{
    static const char *const FOR_NEW_TOKEN[] = {"label", "pin-file", "so-pin-file", "escrow"};
    if (!option(invocation, "escrow-key"))
        return FAIL(CKR_USAGE, "recover needs --escrow-key, with the escrow key's private half");
    for (size_t i = 0; i < LENGTH(FOR_NEW_TOKEN); i++)
        TRY(options_exclude(invocation, "check", FOR_NEW_TOKEN[i]));
    return CKR_OK;
}

static CK_RV read_escrow_key(const struct invocation *invocation, struct input_file *input)
{
    const CK_RV rv = input_file_read(invocation, option(invocation, "escrow-key"), input);
    if (rv == CKR_CURVE_NOT_SUPPORTED || rv == CKR_KEY_SIZE_RANGE)
        return FAIL(CKR_BAD_INPUT, "%s is the wrong key: an escrow key is RSA, or ECDSA on P-256",
                    input->name);
    TRY(rv);
    if (!input->contents.file.key)
        return FAIL(CKR_BAD_INPUT, "%s holds %s, and not the escrow key's private half",
                    input->name,
                    file_contents_key(&input->contents) ? "a key for a TPM" : "a certificate");
    return CKR_OK;
}

static CK_RV list_token(const struct saved_token *saved)
{
    const struct object_list *objects = &saved->objects;
    size_t keys = 0;
    for (size_t i = 0; i < objects->size; i++)
        keys += holds_secret(objects->items[i]);
    print_line("Token '%s': %zu key%s and %zu other object%s can be recovered.",
               token_label(saved->token), keys, keys == 1 ? "" : "s", objects->size - keys,
               objects->size - keys == 1 ? "" : "s");
    for (size_t i = 0; i < objects->size; i++) {
        AUTO(description) key = {0};
        if (!holds_secret(objects->items[i]))
            continue;
        TRY(object_describe(saved->token, objects->items[i], &key));
        print_line("  %s (%s%s%s)", SHOWN(object_bytes(key.object, CKA_LABEL)), key.type.text,
                   *key.fingerprint.text ? " " : "", key.fingerprint.text);
    }
    return CKR_OK;
}

static CK_RV choose_escrow_key(const struct invocation *invocation, const struct private_key *old,
                               struct public_key *out)
{
    struct tpm_chip chip;
    TRY(chip_for_new_token(&chip));
    if (tpm_escrow_check_chip(&chip) != CKR_OK)
        return FAIL(CKR_FUNCTION_NOT_SUPPORTED,
                    "this TPM cannot take recovered keys: they go into a token with escrow, and it "
                    "cannot make one. Nothing has changed; recover the backup on another machine");
    if (option(invocation, "escrow"))
        return escrow_key_read(option(invocation, "escrow"), &chip, out);
    *out = *private_key_public(old);
    const CK_RV rv = escrow_key_check_chip(out, &chip);
    return rv == CKR_OK
               ? CKR_OK
               : FAIL(rv, "%s, such as this escrow key; give the new token another with --escrow",
                      explain(rv));
}

/* Each token is one transaction. Going on past one lets a second run finish an interrupted one. */
static CK_RV make_tokens(const struct invocation *invocation, const struct saved_tokens *saved,
                         const struct private_key *key)
{
    struct public_key escrow_key;
    const struct recovery_order order = {invocation, &escrow_key, saved->size == 1};
    if (option(invocation, "label") && !order.is_only_token)
        return FAIL(CKR_USAGE, "the backup has several tokens, so --label needs --token");
    TRY(choose_escrow_key(invocation, key, &escrow_key));
    size_t left_out = 0;
    size_t failed = 0;
    for (size_t i = 0; i < saved->size; i++) {
        const CK_RV rv = new_token_from_saved(&order, &saved->items[i], &left_out);
        if (rv != CKR_FUNCTION_FAILED || order.is_only_token) {
            TRY(rv);
            continue;
        }
        say("Passing over token '%s': %s.", token_label(saved->items[i].token), explain(rv));
        failed++;
    }
    if (left_out > 0)
        return FAIL(CKR_KEY_SIZE_RANGE,
                    "this TPM cannot hold %zu of the keys in full; keep the backup, and "
                    "any copy of the store that is named above",
                    left_out);
    if (failed > 0)
        return FAIL(CKR_FUNCTION_FAILED,
                    "%zu of %zu tokens were not recovered; --token chooses one", failed,
                    saved->size);
    return CKR_OK;
}

static CK_RV recover(const struct invocation *invocation)
{
    OWNED(store) backup = NULL;
    /* A public half in PKCS #1 does not show `init` that its key is marked for PSS alone. */
    AUTO(input_file) input = {.contents.file.takes_pss_key = true};
    AUTO(saved_tokens) saved = {0};
    TRY(check_options(invocation));
    TRY(backup_file_open(invocation->store, invocation->operands[0], &backup));
    TRY(read_escrow_key(invocation, &input));
    const struct private_key *key = input.contents.file.key;
    TRY(saved_tokens_open(backup, option(invocation, "token"), key, &saved));

    if (option(invocation, "check")) {
        for (size_t i = 0; i < saved.size; i++)
            TRY(list_token(&saved.items[i]));
    } else if (saved.damaged == 0 || option(invocation, "skip-damaged")) {
        TRY(make_tokens(invocation, &saved, key));
    } else {
        return FAIL(CKR_BAD_INPUT, "the backup is damaged, so nothing was recovered; try another, "
                                   "or bring what is sound with --skip-damaged");
    }
    return saved.damaged == 0 ? CKR_OK
                              : FAIL(CKR_BAD_INPUT, "part of the backup is damaged; try another");
}

const struct verb RECOVER_VERB = {
    .name = "recover",
    .operands = {"FILE"},
    .summary = "bring a backup's keys into another TPM, with the escrow key",
    .description =
        "Makes a new token of each token in the backup that was made with 'holdfast init --escrow' "
        "for this key. It has the same keys, certificates and data, a new PIN and a new recovery "
        "code. No old PIN is needed. The keys pass through this computer's memory.\n"
        "A key that this TPM cannot hold is named and left out, and the exit status is then 11.",
    .options =
        {
            OPTION("escrow-key", "FILE", "the escrow key's private half, in any form import reads"),
            OPTION("passphrase-file", "FILE", "read its passphrase from FILE"),
            OPTION("check", NULL, "only prove that the keys can be recovered; needs no TPM"),
            OPTION("token", "NAME", "recover only the backup's token with this label or serial"),
            OPTION("label", "NAME", "the new token's label; the old one by default"),
            OPTION("pin-file", "FILE", "read the new PIN from FILE; - is standard input"),
            OPTION("so-pin-file", "FILE", "use this SO PIN in place of a recovery code"),
            OPTION("escrow", "FILE", "escrow the new token to this public key instead"),
            OPTION("skip-damaged", NULL, "bring what is sound of a damaged backup"),
        },
    .examples = {{"The drill", "holdfast recover keys.holdfast --escrow-key escrow --check"},
                 {"On the new machine", "holdfast recover keys.holdfast --escrow-key escrow"}},
    .changes_keys = true,
    .run = recover,
};
