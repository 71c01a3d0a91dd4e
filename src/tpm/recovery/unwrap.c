#include "tpm/recovery/unwrap.h"

#include "crypto/padding.h"
#include "crypto/recovery/private_operations.h"
#include "tpm/session_crypto.h"

#define DAMAGED FAIL(CKR_STORE_DAMAGED, "a wrapped key is damaged or has been edited")

/* The fields of a TPMT_SENSITIVE that follow its type. */
enum sensitive_field {
    AUTH_VALUE,
    SEED_VALUE,
    SENSITIVE_VALUE,
};

static CK_RV damaged_if_invalid(CK_RV rv)
{
    return rv == CKR_ATTRIBUTE_VALUE_INVALID || rv == CKR_ENCRYPTED_DATA_INVALID ? DAMAGED : rv;
}

static CK_RV take_sized(struct view *rest, struct view *out)
{
    if (rest->size < 2)
        return DAMAGED;
    const size_t size = (size_t)read_big_endian(view_of(rest->data, 2));
    if (size > rest->size - 2)
        return DAMAGED;
    *out = view_of(rest->data + 2, size);
    *rest = view_after(*rest, 2 + size);
    return CKR_OK;
}

static CK_RV seed_from_rsa(const struct private_key *key, struct view encrypted, struct bytes *out)
{
    const struct oaep oaep = {HASH_SHA256, HASH_SHA256, LABEL("DUPLICATE")};
    const struct public_key *half = private_key_public(key);
    AUTO(bytes) block = LOCKED_BYTES;
    struct view seed;
    if (!rsa_in_range(half, encrypted))
        return DAMAGED;
    TRY(rsa_private_power(key, encrypted, &block));
    TRY(unpad_oaep(&oaep, &block, &seed));
    return bytes_set(out, seed);
}

/* KDFe, of which one round is enough. */
static CK_RV seed_from_ec(const struct private_key *key, struct view encrypted, struct bytes *out)
{
    static const uint8_t first_round[] = {0, 0, 0, 1};
    const struct public_key *half = private_key_public(key);
    const size_t size = curve_size(half->curve);
    uint8_t point[1 + 2 * MAX_CURVE_SIZE] = {4};
    struct view x;
    struct view y;
    struct public_key ephemeral;
    TRY(take_sized(&encrypted, &x));
    TRY(take_sized(&encrypted, &y));
    if (!pad_number(x, point + 1, size) || !pad_number(y, point + 1 + size, size))
        return DAMAGED;
    TRY(public_key_from_point(half->curve, view_of(point, 1 + 2 * size), &ephemeral));

    AUTO(bytes) shared = LOCKED_BYTES;
    AUTO(digest) seed = {0};
    TRY(ecdh_shared_x(key, &ephemeral, &shared));
    TRY(hash_parts(HASH_SHA256,
                   PARTS(ARRAY_VIEW(first_round), VIEW(shared), LABEL("DUPLICATE"), x,
                         view_of(half->data + 1, size)),
                   &seed));
    return bytes_set(out, VIEW(seed));
}

/* Gives a marshalled TPM2B_SENSITIVE. A duplicate has no IV, since its seed is used once. */
static CK_RV decrypt(struct view seed, const struct tpm_public *area,
                     const struct tpm_private *wrapped, bool has_iv, struct bytes *out)
{
    static const uint8_t no_iv[AES_BLOCK] = {0};
    struct view whole = VIEW(*wrapped);
    struct view rest;
    struct view integrity;
    struct view iv = ARRAY_VIEW(no_iv);
    struct tpm_name name;
    struct digest expected;
    AUTO(digest) key = {0};
    TRY(tpm_public_name(area, &name));
    TRY(take_sized(&whole, &rest));
    TRY(take_sized(&rest, &integrity));
    TRY(kdf_a(HASH_SHA256, seed, LABEL("INTEGRITY"), NO_BYTES, NO_BYTES, SECRET_SIZE, &key));
    TRY(hmac_parts(HASH_SHA256, VIEW(key), PARTS(rest, VIEW(name)), &expected));
    if (!view_equal(integrity, VIEW(expected)))
        return DAMAGED;
    if (has_iv)
        TRY(take_sized(&rest, &iv));
    if (iv.size != AES_BLOCK || rest.size == 0)
        return DAMAGED;
    TRY(kdf_a(HASH_SHA256, seed, LABEL("STORAGE"), VIEW(name), NO_BYTES, AES_BLOCK, &key));
    TRY(bytes_set(out, rest));
    return aes_cfb(VIEW(key), iv.data, DECRYPT, out->data, out->size);
}

static CK_RV find_field(struct view sensitive, enum sensitive_field field, struct view *out)
{
    struct view rest;
    TRY(take_sized(&sensitive, &rest));
    if (rest.size < sizeof(TPM2_ALG_ID))
        return DAMAGED;
    rest = view_after(rest, sizeof(TPM2_ALG_ID));
    for (enum sensitive_field at = AUTH_VALUE; at <= field; at++)
        TRY(take_sized(&rest, out));
    return CKR_OK;
}

CK_RV tpm_escrow_open(const struct tpm_escrow *escrow, const struct private_key *key,
                      struct digest *storage_seed)
{
    const bool is_rsa = private_key_public(key)->type == CKK_RSA;
    struct view whole = VIEW(escrow->seed);
    struct view encrypted;
    struct view found;
    AUTO(bytes) seed = LOCKED_BYTES;
    AUTO(bytes) sensitive = LOCKED_BYTES;
    TRY(take_sized(&whole, &encrypted));
    TRY(damaged_if_invalid((is_rsa ? seed_from_rsa : seed_from_ec)(key, encrypted, &seed)));
    TRY(decrypt(VIEW(seed), &escrow->parent.public_area, &escrow->duplicate, false, &sensitive));
    TRY(find_field(VIEW(sensitive), SEED_VALUE, &found));
    if (found.size > sizeof storage_seed->data)
        return DAMAGED;
    storage_seed->size = found.size;
    view_copy(storage_seed->data, found);
    return CKR_OK;
}

CK_RV tpm_unwrap_value(const struct digest *storage_seed, const struct tpm_blob *blob,
                       struct bytes *out)
{
    AUTO(bytes) sensitive = LOCKED_BYTES;
    struct view found;
    TRY(decrypt(VIEW(*storage_seed), &blob->public_area, &blob->private_area, true, &sensitive));
    TRY(find_field(VIEW(sensitive), SENSITIVE_VALUE, &found));
    return bytes_set(out, found);
}

CK_RV tpm_unwrap_private_key(const struct digest *storage_seed, const struct tpm_blob *blob,
                             struct private_key **out)
{
    AUTO(bytes) number = LOCKED_BYTES;
    OWNED(private_key) key = NULL;
    struct public_key half;
    TRY(tpm_unwrap_value(storage_seed, blob, &number));
    TRY(tpm_public_key(&blob->public_area, &half));
    /* A TPM may keep the other numbers of the Chinese remainder form after the prime. */
    if (half.type == CKK_RSA && 2 * number.size == 5 * half.size)
        TRY(bytes_resize(&number, half.size / 2));
    TRY(damaged_if_invalid(half.type == CKK_RSA
                               ? private_key_from_prime(&half, VIEW(number), &key)
                               : private_key_from_scalar(half.curve, VIEW(number), &key)));
    if (!public_key_equal(private_key_public(key), &half))
        return DAMAGED;
    *out = TAKE(key);
    return CKR_OK;
}
