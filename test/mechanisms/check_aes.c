#include <openssl/x509.h>
#include <stdio.h>

#include "mechanisms/checks.h"

/* Each size of key in each place that matters to AES: the last is the same as the first. */
enum {
    AES_KEYS = 3 * (PLACES - 1)
};

static struct view aes_value(size_t index)
{
    return sample(20 + index, 16 + 8 * (index % 3));
}

static CK_OBJECT_HANDLE aes_key(size_t index)
{
    return new_key_in(index / 3, CKK_AES, aes_value(index));
}

/* What OpenSSL is to do. */
struct setup {
    const char *mode;
    struct view key;
    struct view iv;
    bool padded;
    struct view associated;
    size_t tag_size;
};

static struct chunk reference_encrypt(const struct setup *setup, struct view in)
{
    char name[32];
    snprintf(name, sizeof name, "AES-%zu-%s", 8 * setup->key.size, setup->mode);
    EVP_CIPHER *cipher = EVP_CIPHER_fetch(NULL, name, NULL);
    EVP_CIPHER_CTX *context = EVP_CIPHER_CTX_new();
    int size = 0;
    int more = 0;
    assert_true(EVP_EncryptInit_ex2(context, cipher, NULL, NULL, NULL));
    if (setup->tag_size > 0)
        assert_true(
            EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_AEAD_SET_IVLEN, (int)setup->iv.size, NULL));
    assert_true(EVP_EncryptInit_ex2(context, NULL, setup->key.data, setup->iv.data, NULL));
    assert_true(EVP_CIPHER_CTX_set_padding(context, setup->padded));
    if (setup->associated.size > 0)
        assert_true(EVP_EncryptUpdate(context, NULL, &size, setup->associated.data,
                                      (int)setup->associated.size));
    struct chunk out = {0};
    assert_true(EVP_EncryptUpdate(context, out.data, &size, in.data, (int)in.size));
    assert_true(EVP_EncryptFinal_ex(context, out.data + size, &more));
    out.size = (size_t)size + (size_t)more;
    if (setup->tag_size > 0)
        assert_true(EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_AEAD_GET_TAG, (int)setup->tag_size,
                                        out.data + out.size));
    out.size += setup->tag_size;
    EVP_CIPHER_CTX_free(context);
    EVP_CIPHER_free(cipher);
    return out;
}

static CK_FLAGS check_both_ways(CK_MECHANISM *mechanism, CK_OBJECT_HANDLE key,
                                const struct setup *setup, size_t size)
{
    const struct view plain = sample(size % 11, size);
    const struct chunk ciphertext = reference_encrypt(setup, plain);
    assert_gives(&encrypting, mechanism, key, plain, VIEW(ciphertext));
    assert_gives(&decrypting, mechanism, key, VIEW(ciphertext), plain);
    return CKF_ENCRYPT | CKF_DECRYPT;
}

static struct chunk with_zeros(struct view content, size_t unit)
{
    struct chunk padded = chunk_of(content);
    padded.size = (content.size + unit - 1) / unit * unit;
    return padded;
}

static CK_FLAGS check_secret_wrapping(CK_MECHANISM *mechanism, CK_OBJECT_HANDLE key,
                                      const struct setup *setup, size_t unit)
{
    const struct view secret = sample(5, 21);
    const struct chunk padded = with_zeros(secret, unit);
    const struct chunk expected = reference_encrypt(setup, VIEW(padded));
    struct chunk wrapped = {0};
    assert_ok(try_wrap(mechanism, key, new_key_in(2, CKK_GENERIC_SECRET, secret), &wrapped));
    assert_view_equal(VIEW(wrapped), VIEW(expected));

    CK_ATTRIBUTE wanted[] = {SECRET(CKK_GENERIC_SECRET), READABLE, NUMBER(CKA_VALUE_LEN, 21)};
    CK_OBJECT_HANDLE made = 0;
    assert_ok(
        try_unwrap(mechanism, key, VIEW(expected), wanted, LENGTH(wanted) - (unit == 1), &made));
    assert_value(made, secret);
    return CKF_WRAP | CKF_UNWRAP;
}

/* OpenSSL's PKCS #8 unwraps to its key, and that wraps to what unwraps to the same key. */
static void check_private_wrapping(CK_MECHANISM *mechanism, CK_OBJECT_HANDLE key,
                                   const struct setup *setup, size_t unit, EVP_PKEY *reference)
{
    PKCS8_PRIV_KEY_INFO *info = EVP_PKEY2PKCS8(reference);
    struct chunk der = {0};
    der.size = (size_t)i2d_PKCS8_PRIV_KEY_INFO(info, &(uint8_t *){der.data});
    PKCS8_PRIV_KEY_INFO_free(info);
    der = with_zeros(VIEW(der), unit);

    struct chunk wrapped = reference_encrypt(setup, VIEW(der));
    const CK_KEY_TYPE type = EVP_PKEY_is_a(reference, "EC") ? CKK_EC : CKK_RSA;
    CK_OBJECT_HANDLE made = 0;
    assert_ok(try_unwrap(mechanism, key, VIEW(wrapped),
                         TEMPLATE(NUMBER(CKA_CLASS, CKO_PRIVATE_KEY), NUMBER(CKA_KEY_TYPE, type),
                                  YES(CKA_EXTRACTABLE)),
                         &made));
    assert_key_signs(fixture.session, made);

    assert_ok(try_wrap(mechanism, key, made, &wrapped));
    der = in_one_part(&decrypting, mechanism, key, VIEW(wrapped));
    info = d2i_PKCS8_PRIV_KEY_INFO(NULL, &(const uint8_t *){der.data}, (long)der.size);
    assert_non_null(info);
    EVP_PKEY *returned = EVP_PKCS82PKEY(info);
    assert_non_null(returned);
    const struct chunk signature = openssl_sign(returned, "SHA256", sample(0, 9));
    assert_true(openssl_verifies(reference, "SHA256", sample(0, 9), VIEW(signature)));
    EVP_PKEY_free(returned);
    PKCS8_PRIV_KEY_INFO_free(info);
}

/* The long key goes under a key on the host, since key wrap takes six TPM commands a semiblock. */
static void check_some_private_wrapping(CK_MECHANISM *mechanism, size_t index, CK_OBJECT_HANDLE key,
                                        const struct setup *setup, size_t unit)
{
    if (index == 0)
        check_private_wrapping(mechanism, key, setup, unit, ec_twins[0].reference);
    if (index == AES_KEYS - 1)
        check_private_wrapping(mechanism, key, setup, unit, rsa_twins[0].reference);
}

CK_FLAGS check_aes_blocks(const struct subject *subject)
{
    const bool padded = subject->type == CKM_AES_CBC_PAD;
    const struct view iv = subject->type == CKM_AES_ECB ? NO_BYTES : sample(40, 16);
    CK_MECHANISM mechanism = {subject->type, INPUT(iv)};
    const size_t sizes[] = {0, 16, padded ? 15 : 32, padded ? 3001 : 3008};
    CK_FLAGS uses = 0;
    for (size_t i = 0; i < AES_KEYS; i++) {
        const struct setup setup = {subject->name, aes_value(i), iv, .padded = padded};
        const CK_OBJECT_HANDLE key = aes_key(i);
        for (size_t j = 0; j < LENGTH(sizes); j++)
            uses |= check_both_ways(&mechanism, key, &setup, sizes[j]);
        uses |= check_secret_wrapping(&mechanism, key, &setup, padded ? 1 : 16);
        if (padded)
            check_some_private_wrapping(&mechanism, i, key, &setup, 1);
    }
    return uses;
}

CK_FLAGS check_aes_ctr(const struct subject *subject)
{
    /* The carry soon crosses 32 and 64 bits. */
    CK_AES_CTR_PARAMS ctr = {128,
                             {1, 2, 3, 4, 5, 6, 7, 255, 255, 255, 255, 255, 255, 255, 255, 250}};
    const size_t sizes[] = {0, 5, 16, 3001};
    CK_FLAGS uses = 0;
    for (size_t i = 0; i < AES_KEYS; i++) {
        const struct setup setup = {subject->name, aes_value(i), .iv = ARRAY_VIEW(ctr.cb)};
        const CK_OBJECT_HANDLE key = aes_key(i);
        for (size_t j = 0; j < LENGTH(sizes); j++)
            uses |= check_both_ways(MECHANISM_WITH(subject->type, ctr), key, &setup, sizes[j]);
    }
    return uses;
}

CK_FLAGS check_aes_gcm(const struct subject *subject)
{
    static const struct {
        size_t iv, associated, tag, plain;
    } shapes[] = {{12, 0, 16, 0}, {12, 20, 16, 7001}, {1, 33, 12, 5}, {60, 16, 4, 64}};
    CK_FLAGS uses = 0;
    for (size_t i = 0; i < AES_KEYS; i++) {
        const CK_OBJECT_HANDLE key = aes_key(i);
        for (size_t j = 0; j < LENGTH(shapes); j++) {
            const struct setup setup = {subject->name, aes_value(i), sample(41, shapes[j].iv),
                                        .associated = sample(42, shapes[j].associated),
                                        .tag_size = shapes[j].tag};
            CK_GCM_PARAMS gcm = {INPUT(setup.iv), 0, INPUT(setup.associated), 8 * setup.tag_size};
            uses |=
                check_both_ways(MECHANISM_WITH(subject->type, gcm), key, &setup, shapes[j].plain);
        }
    }
    return uses;
}

CK_FLAGS check_aes_key_wrap(const struct subject *subject)
{
    const bool padded = subject->type == CKM_AES_KEY_WRAP_KWP;
    const size_t sizes[] = {padded ? 1 : 16, padded ? 8 : 24, padded ? 33 : 40};
    CK_FLAGS uses = 0;
    for (size_t i = 0; i < AES_KEYS; i++) {
        const struct view iv = i % 2 == 0 ? NO_BYTES : sample(43, padded ? 4 : 8);
        const struct setup setup = {subject->name, aes_value(i), .iv = iv};
        CK_MECHANISM mechanism = {subject->type, INPUT(iv)};
        const CK_OBJECT_HANDLE key = aes_key(i);
        for (size_t j = 0; j < LENGTH(sizes); j++)
            uses |= check_both_ways(&mechanism, key, &setup, sizes[j]);
        uses |= check_secret_wrapping(&mechanism, key, &setup, padded ? 1 : 8);
        check_some_private_wrapping(&mechanism, i, key, &setup, padded ? 1 : 8);
    }
    return uses;
}
