#include "object/key_material.h"

#include "crypto/envelope.h"
#include "crypto/random.h"
#include "object/computed.h"
#include "object/draft.h"
#include "object/escrow_record.h"
#include "object/key.h"
#include "object/keyring.h"

static const struct {
    enum hash hash;
    CK_KEY_TYPE key_type;
    CK_MECHANISM_TYPE whole;
    CK_MECHANISM_TYPE general;
} hmacs[] = {
    {HASH_SHA1, CKK_SHA_1_HMAC, CKM_SHA_1_HMAC, CKM_SHA_1_HMAC_GENERAL},
    {HASH_SHA256, CKK_SHA256_HMAC, CKM_SHA256_HMAC, CKM_SHA256_HMAC_GENERAL},
    {HASH_SHA384, CKK_SHA384_HMAC, CKM_SHA384_HMAC, CKM_SHA384_HMAC_GENERAL},
    {HASH_SHA512, CKK_SHA512_HMAC, CKM_SHA512_HMAC, CKM_SHA512_HMAC_GENERAL},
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
 * With raw RSA, a key that decrypts can also sign. Older releases did not probe for raw RSA or dual
 * use, so their tokens have neither flag set, and do not rely on this.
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

/* Whether the TPM lacks a hash that the key's type and CKA_ALLOWED_MECHANISMS let it use. */
static bool lacks_a_hash(const struct tpm_chip *chip, const struct object *key, bool allows_hkdf)
{
    const CK_KEY_TYPE type = object_number(key, CKA_KEY_TYPE);
    for (size_t i = 0; i < LENGTH(hmacs); i++) {
        const bool allows_hmac = (type == CKK_GENERIC_SECRET || type == hmacs[i].key_type) &&
                                 (object_allows_mechanism(key, hmacs[i].whole) ||
                                  object_allows_mechanism(key, hmacs[i].general));
        if ((allows_hmac || allows_hkdf) && !tpm_chip_has_hash(chip, hmacs[i].hash))
            return true;
    }
    return false;
}

/* Why the TPM cannot do all that this secret key may be asked to do, or NULL if it can. */
static const char *obstacle_to_tpm(const struct tpm_chip *chip, const struct object *key)
{
    const CK_KEY_TYPE type = object_number(key, CKA_KEY_TYPE);
    const bool allows_hkdf = (type == CKK_GENERIC_SECRET || type == CKK_HKDF) &&
                             (object_allows_mechanism(key, CKM_HKDF_DERIVE) ||
                              object_allows_mechanism(key, CKM_HKDF_DATA));
    if (type == CKK_AES)
        return tpm_chip_has_aes(chip, key->secret.size) ? NULL : "it runs no AES of that size";
    if (!(chip->abilities & TPM_HAS_HMAC))
        return "it runs no HMAC";
    if (key->secret.size > TPM_MAX_HMAC_KEY_SIZE)
        return "it takes an HMAC key of at most 64 bytes";
    /* HKDF takes its key as the message of an HMAC, which no TPM command does. */
    if (allows_hkdf && object_flag(key, CKA_DERIVE))
        return "it cannot run HKDF; make CKA_DERIVE false";
    if (lacks_a_hash(chip, key, allows_hkdf))
        return "it lacks a hash that the key may use; limit the key by its type, such as "
               "CKK_SHA256_HMAC, or by CKA_ALLOWED_MECHANISMS";
    return NULL;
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
    const bool demands_tpm = attributes_find(&key->record.attributes, CKA_HOLDFAST_RESIDENCE);
    attributes_remove(&key->record.attributes, CKA_HOLDFAST_RESIDENCE);
    if (key_residence(key) != RESIDENCE_HOST ||
        (!demands_tpm && object_flag(key, CKA_EXTRACTABLE) && !object_flag(key, CKA_TOKEN)))
        return CKR_OK;
    const char *obstacle = obstacle_to_tpm(&access->token->chip, key);
    if (obstacle && demands_tpm)
        return FAIL(CKR_TEMPLATE_INCONSISTENT,
                    "CKA_HOLDFAST_RESIDENCE demands that the TPM compute with the key, but %s",
                    obstacle);
    TRY(key_new_protection(access, key, &guard, &protection));
    if (obstacle)
        return seal_in_tpm(access, key);
    const bool is_aes = object_number(key, CKA_KEY_TYPE) == CKK_AES;
    return tpm_import_secret(access->tpm, is_aes ? TPM_TYPE_AES : TPM_TYPE_HMAC, VIEW(key->secret),
                             &key->auth, &key->record.blob);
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
