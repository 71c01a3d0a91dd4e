#include "escrow/escrow_key.h"

#include "cli/output.h"
#include "cli/public_key_file.h"
#include "object/escrow_record.h"
#include "object/key.h"
#include "object/persist.h"
#include "tpm/public_area.h"

enum {
    MIN_ESCROW_BITS = 2048,
    MAX_ESCROW_BITS = 4096,
};

static const char *command_for_fit_key(const struct tpm_chip *chip)
{
    return tpm_chip_has_curve(chip, CURVE_P256) ? "ssh-keygen -t ecdsa -b 256 -f escrow"
                                                : "ssh-keygen -t rsa -b 2048 -f escrow";
}

CK_RV escrow_key_check_chip(const struct public_key *key, const struct tpm_chip *chip)
{
    const size_t bits = public_key_bits(key);
    if (key->type == CKK_EC && !tpm_chip_has_curve(chip, key->curve))
        return FAIL(CKR_KEY_SIZE_RANGE, "this TPM cannot load a key on the curve P-%zu", bits);
    if (key->type == CKK_RSA && !tpm_chip_has_rsa(chip, bits))
        return FAIL(CKR_KEY_SIZE_RANGE, "this TPM cannot load an RSA key of %zu bits", bits);
    return CKR_OK;
}

static CK_RV check_fit(const struct public_key *key, const struct tpm_chip *chip)
{
    const size_t bits = public_key_bits(key);
    if (key->type == CKK_EC && key->curve != CURVE_P256)
        return FAIL(CKR_CURVE_NOT_SUPPORTED, "an escrow key is on P-256, not on P-%zu", bits);
    if (key->type == CKK_RSA && (bits < MIN_ESCROW_BITS || bits > MAX_ESCROW_BITS))
        return FAIL(CKR_KEY_SIZE_RANGE, "an RSA escrow key has %d to %d bits, not %zu",
                    MIN_ESCROW_BITS, MAX_ESCROW_BITS, bits);
    if (key->type == CKK_RSA &&
        (key->exponent < RSA_DEFAULT_EXPONENT || key->exponent > UINT32_MAX))
        return FAIL(CKR_KEY_SIZE_RANGE, "a TPM cannot load an RSA key with this exponent");
    return escrow_key_check_chip(key, chip);
}

CK_RV escrow_key_read(const char *path, const struct tpm_chip *chip, struct public_key *out)
{
    TRY(tpm_escrow_check_chip(chip));
    CK_RV rv = public_key_file_read(path, out);
    if (rv == CKR_OK)
        rv = check_fit(out, chip);
    if (rv == CKR_CURVE_NOT_SUPPORTED || rv == CKR_KEY_SIZE_RANGE)
        return FAIL(rv, "%s; '%s' makes a fit escrow key", explain(rv), command_for_fit_key(chip));
    return rv;
}

static CK_RV check_apart_from_object(const struct token_access *access, int64_t id,
                                     const struct public_key *key)
{
    OWNED(object) object = NULL;
    struct public_key own;
    struct tpm_traits traits;
    TRY(object_load(access, id, &object, NULL));
    if (object_number(object, CKA_CLASS) != CKO_PRIVATE_KEY)
        return CKR_OK;
    TRY(key_public(object, &own));
    if (!public_key_equal(&own, key))
        return CKR_OK;
    TRY(tpm_public_traits(&object->record.blob.public_area, &traits));
    if (traits.born_inside || object_flag(object, CKA_NEVER_EXTRACTABLE))
        return FAIL(CKR_BAD_INPUT,
                    "this escrow key is the key '%s' of token '%s', which is in the TPM and could "
                    "recover nothing; '%s' makes a fit escrow key",
                    SHOWN(object_bytes(object, CKA_LABEL)), access->token->label,
                    command_for_fit_key(&access->token->chip));
    say("This escrow key is also the key '%s' of token '%s'. Only its own file can recover keys, "
        "so keep that.",
        SHOWN(object_bytes(object, CKA_LABEL)), access->token->label);
    return CKR_OK;
}

/* What is damaged or has just been deleted does not stand in a new token's way. */
static CK_RV pass_over_unreadable(CK_RV rv)
{
    if (rv != CKR_STORE_DAMAGED && rv != CKR_SLOT_ID_INVALID && rv != CKR_OBJECT_HANDLE_INVALID)
        return rv;
    failure_forget();
    return CKR_OK;
}

static CK_RV check_apart_from_token(struct store *store, int64_t slot, const struct public_key *key)
{
    struct token_record record;
    const struct token_access access = {.store = store, .token = &record};
    AUTO(ids) ids = {0};
    TRY(store_token_load(store, slot, &record));
    TRY(store_object_candidates(store, record.id, &(struct attributes){0}, &ids));
    for (size_t i = 0; i < ids.size; i++)
        TRY(pass_over_unreadable(check_apart_from_object(&access, ids.items[i], key)));
    return CKR_OK;
}

CK_RV escrow_key_check_apart(struct store *store, const struct public_key *key)
{
    AUTO(ids) slots = {0};
    TRY(store_slots(store, &slots));
    for (size_t i = 0; i < slots.size; i++)
        TRY(pass_over_unreadable(check_apart_from_token(store, slots.items[i], key)));
    return CKR_OK;
}

CK_RV escrow_fingerprint(const struct token_record *token, struct fingerprint *out)
{
    struct public_key key;
    *out = (struct fingerprint){0};
    TRY(escrow_record_check_form(token));
    if (!token_has_escrow(token))
        return CKR_OK;
    TRY(tpm_public_key(&token->escrow.key, &key));
    return ssh_fingerprint(&key, out);
}

CK_RV escrow_key_check_same(const char *path, const struct token_record *token)
{
    struct public_key key;
    struct fingerprint wanted = {""};
    struct fingerprint found;
    TRY(escrow_fingerprint(token, &found));
    if (path) {
        TRY(public_key_file_read(path, &key));
        TRY(ssh_fingerprint(&key, &wanted));
    }
    if (strcmp(wanted.text, found.text) == 0)
        return CKR_OK;
    return FAIL(CKR_FUNCTION_FAILED,
                "there is already a token '%s', with %s%s, and that cannot change; 'holdfast init "
                "--label NAME' makes another, with or without --escrow",
                token->label, *found.text ? "escrow key " : "no escrow", found.text);
}

CK_RV escrow_say(const struct token_record *token)
{
    struct fingerprint fingerprint;
    TRY(escrow_fingerprint(token, &fingerprint));
    if (*fingerprint.text)
        say("Every key of token '%s' is recoverable by the holder of escrow key %s, from a backup "
            "that has the key. Run 'holdfast backup' after each new one.",
            token->label, fingerprint.text);
    return CKR_OK;
}
