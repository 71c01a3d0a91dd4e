#include "escrow/escrow_key.h"

#include "cli/output.h"
#include "cli/public_key_file.h"
#include "object/escrow_record.h"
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
    CK_RV rv = public_key_file_read(path, out);
    if (rv == CKR_OK)
        rv = check_fit(out, chip);
    if (rv == CKR_CURVE_NOT_SUPPORTED || rv == CKR_KEY_SIZE_RANGE)
        return FAIL(rv, "%s; '%s' makes a fit escrow key", explain(rv), command_for_fit_key(chip));
    return rv;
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

CK_RV escrow_say(const struct token_record *token)
{
    struct fingerprint fingerprint;
    TRY(escrow_fingerprint(token, &fingerprint));
    if (*fingerprint.text)
        say("Every key of token '%s' is recoverable, from a backup, by the holder of escrow key "
            "%s.",
            token->label, fingerprint.text);
    return CKR_OK;
}
