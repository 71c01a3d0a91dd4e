#include "object/key_material.h"

#include "crypto/envelope.h"
#include "crypto/random.h"
#include "object/computed.h"
#include "object/draft.h"
#include "object/escrow_record.h"
#include "object/key.h"
#include "object/keyring.h"

enum {
    HMAC_WITH_ANY_HASH =
        TPM_HAS_HMAC | TPM_HAS_SHA1 | TPM_HAS_SHA256 | TPM_HAS_SHA384 | TPM_HAS_SHA512,
};

CK_RV key_set_public_numbers(struct object *key, const struct public_key *numbers)
{
    struct attributes *attributes = &key->record.attributes;
    struct digest identifier;
    if (numbers->type != object_number(key, CKA_KEY_TYPE))
        return CKR_TEMPLATE_INCONSISTENT;
    TRY(settle_public_claims(attributes, numbers));
    if (attributes_find(attributes, CKA_ID))
        return CKR_OK;
    TRY(public_key_identifier(numbers, &identifier));
    return attributes_put_bytes(attributes, CKA_ID, VIEW(identifier));
}

/*
 * A key that decrypts also signs if it has raw RSA. A token from before these lacks were looked for
 * has neither bit, and so does not count on that.
 */
static bool prefers_decrypting(const struct tpm_chip *chip, const struct object *key)
{
    const uint32_t lacks = chip->abilities & (TPM_LACKS_DUAL_USE | TPM_LACKS_RAW_RSA);
    const bool does_both =
        object_number(key, CKA_KEY_TYPE) == CKK_RSA && lacks == TPM_LACKS_DUAL_USE;
    return asks_to_decrypt(&key->record.attributes) && (does_both || !object_flag(key, CKA_SIGN));
}

CK_RV key_new_protection(const struct token_access *access, struct object *key,
                         struct tpm_name *guard, struct tpm_protection *out)
{
    struct token_authorization authorization;
    TRY(access_check_escrow(access));
    key->auth.size = SECRET_SIZE;
    TRY(random_fill(key->auth.data, key->auth.size));
    *out = (struct tpm_protection){
        .auth = &key->auth, .prefers_decrypting = prefers_decrypting(&access->token->chip, key)};
    if (!key_reauthenticates(key))
        return CKR_OK;
    TRY(access_authorization(access, &authorization));
    if (authorization.guard.kind == GUARD_NONE)
        return FAIL(CKR_TEMPLATE_INCONSISTENT,
                    "a token with no PIN cannot have a key that asks for the PIN; give it one with "
                    "`holdfast pin change`");
    out->guard = guard;
    out->has_window = key_pin_window(key) > 0;
    return tpm_guard_name(&authorization.guard, guard);
}

CK_RV check_chip_holds(const struct token_access *access, const struct tpm_recipe *recipe)
{
    const struct tpm_chip *chip = &access->token->chip;
    if (recipe->type == TPM_TYPE_RSA && !tpm_chip_has_rsa(chip, recipe->bits))
        return FAIL(CKR_KEY_SIZE_RANGE, "this TPM does not support RSA keys of %zu bits",
                    recipe->bits);
    if (recipe->type == TPM_TYPE_EC && !tpm_chip_has_curve(chip, recipe->curve))
        return FAIL(CKR_CURVE_NOT_SUPPORTED, "this TPM does not support the curve P-%zu",
                    curve_bits(recipe->curve));
    return CKR_OK;
}

CK_RV key_set_private(const struct token_access *access, struct object *key,
                      const struct private_key *numbers)
{
    const struct public_key *half = private_key_public(numbers);
    const struct tpm_recipe recipe = tpm_recipe_of(half);
    struct tpm_name guard;
    struct tpm_protection protection;
    TRY(key_set_public_numbers(key, half));
    TRY(check_chip_holds(access, &recipe));
    TRY(key_new_protection(access, key, &guard, &protection));
    TRY(tpm_import(access->tpm, numbers, protection, &key->record.blob));
    TRY(key_drop_impossible_uses(key));
    return object_flag(key, CKA_EXTRACTABLE) ? private_key_pkcs8(numbers, &key->secret) : CKR_OK;
}

bool secret_size_fits(CK_KEY_TYPE type, size_t size)
{
    if (type == CKK_AES)
        return size == 16 || size == 24 || size == 32;
    return size > 0 && size <= MAX_SECRET_KEY_SIZE;
}

/* HKDF takes its key as the message of an HMAC, which no TPM command does. */
static enum tpm_type type_in_tpm(const struct tpm_chip *chip, const struct object *key)
{
    const size_t size = key->secret.size;
    if (object_number(key, CKA_KEY_TYPE) == CKK_AES)
        return tpm_chip_has_aes(chip, size) ? TPM_TYPE_AES : TPM_TYPE_SEALED;
    const bool fits = size <= TPM_MAX_HMAC_KEY_SIZE && !object_flag(key, CKA_DERIVE) &&
                      (chip->abilities & HMAC_WITH_ANY_HASH) == HMAC_WITH_ANY_HASH;
    return fits ? TPM_TYPE_HMAC : TPM_TYPE_SEALED;
}

/* A TPM seals little, so it seals a key, and that key seals the value. */
static CK_RV seal_in_tpm(const struct token_access *access, struct object *key)
{
    AUTO(secret) wrapping_key = {0};
    TRY(random_fill(wrapping_key.data, sizeof wrapping_key.data));
    TRY(secret_seal(access->tpm, &key->auth, &wrapping_key, &key->record.blob));
    return envelope_seal(&wrapping_key, NO_BYTES, VIEW(key->secret), &key->record.sealed_value);
}

CK_RV key_move_to_tpm(const struct token_access *access, struct object *key)
{
    struct tpm_name guard;
    struct tpm_protection protection;
    if (key_residence(key) != RESIDENCE_HOST ||
        (object_flag(key, CKA_EXTRACTABLE) && !object_flag(key, CKA_TOKEN)))
        return CKR_OK;
    TRY(key_new_protection(access, key, &guard, &protection));
    const enum tpm_type type = type_in_tpm(&access->token->chip, key);
    if (type == TPM_TYPE_SEALED)
        return seal_in_tpm(access, key);
    return tpm_import_secret(access->tpm, type, VIEW(key->secret), &key->auth, &key->record.blob);
}

static CK_RV check_block(const struct object *key, struct digest *out)
{
    OWNED(aes_key) aes = NULL;
    if (object_number(key, CKA_KEY_TYPE) != CKK_AES)
        return hash_parts(HASH_SHA1, PARTS(VIEW(key->secret)), out);
    TRY(aes_key_new(VIEW(key->secret), &aes));
    const struct block_cipher cipher = aes_key_cipher(aes);
    *out = (struct digest){.size = AES_BLOCK};
    return cipher.run(cipher.context, ENCRYPT, NULL, VIEW(*out), out->data);
}

CK_RV key_set_secret_on_host(struct object *key, struct view content)
{
    AUTO(digest) block = {0};
    if (!secret_size_fits(object_number(key, CKA_KEY_TYPE), content.size))
        return FAIL(CKR_ATTRIBUTE_VALUE_INVALID, "such a key cannot have %zu bytes", content.size);
    TRY(bytes_set(&key->secret, content));
    TRY(attributes_put_number(&key->record.attributes, CKA_VALUE_LEN, content.size));
    TRY(check_block(key, &block));
    return settle_check_value(&key->record.attributes, VIEW(block));
}

CK_RV key_set_secret(const struct token_access *access, struct object *key, struct view content)
{
    TRY(key_set_secret_on_host(key, content));
    return key_move_to_tpm(access, key);
}

CK_RV key_set_check_value(const struct token_access *access, struct object *key)
{
    AUTO(tpm_key) loaded = {&key->record.blob, key->record.parent, key->auth, NULL};
    AUTO(digest) block = {.size = AES_BLOCK};
    TRY(tpm_aes(access->tpm, &loaded, ENCRYPT, NULL, VIEW(block), block.data));
    return settle_check_value(&key->record.attributes, VIEW(block));
}
