/* Digests, MACs, HKDF and the making of secret keys. */
#include <openssl/kdf.h>
#include <stdio.h>

#include "mechanisms/checks.h"

struct chunk reference_digest(const char *name, struct view message)
{
    struct chunk digest = {0};
    assert_true(
        EVP_Q_digest(NULL, name, NULL, message.data, message.size, digest.data, &digest.size));
    return digest;
}

/* An HMAC, or with no hash a CMAC. */
static struct chunk reference_mac(const char *hash, struct view key, struct view message)
{
    char cipher[32];
    snprintf(cipher, sizeof cipher, "AES-%zu-CBC", 8 * key.size);
    struct chunk mac = {0};
    assert_non_null(EVP_Q_mac(NULL, hash ? "HMAC" : "CMAC", NULL, hash ? hash : cipher, NULL,
                              key.data, key.size, message.data, message.size, mac.data,
                              sizeof mac.data, &mac.size));
    return mac;
}

CK_FLAGS check_digest(const struct subject *subject)
{
    const size_t sizes[] = {0, 3, 128, 50000};
    for (size_t i = 0; i < LENGTH(sizes); i++) {
        const struct chunk digest = reference_digest(subject->name, sample(i, sizes[i]));
        assert_gives(&digesting, MECHANISM(subject->type), 0, sample(i, sizes[i]), VIEW(digest));
    }
    return CKF_DIGEST;
}

static void check_mac_under(const struct subject *subject, CK_ULONG cut, size_t place,
                            struct view secret)
{
    CK_MECHANISM *mechanism = cut ? MECHANISM_WITH(subject->type, cut) : MECHANISM(subject->type);
    const CK_OBJECT_HANDLE key = new_key_in(place, subject->key_type, secret);
    /* Either side of one TPM command's data, and of a batch of them. */
    const size_t sizes[] = {0, 16, 50, 1024, 1025, 40000};
    for (size_t i = 0; i < (cut ? 3 : LENGTH(sizes)); i++) {
        const struct view message = sample(i, sizes[i]);
        struct chunk mac = reference_mac(subject->name, secret, message);
        mac.size = cut ? cut : mac.size;
        assert_gives(&signing, mechanism, key, message, VIEW(mac));
        assert_verifies(mechanism, key, message, VIEW(mac));
    }
}

static CK_FLAGS check_mac_cut_to(const struct subject *subject, CK_ULONG cut)
{
    const size_t aes_sizes[] = {32, 16, 24};
    const size_t hmac_sizes[] = {32, 1, 64, 65, 200};
    const size_t *sizes = subject->name ? hmac_sizes : aes_sizes;
    for (size_t place = 0; place < PLACES; place++)
        check_mac_under(subject, cut, place, sample(30, sizes[0]));
    for (size_t i = 1; i < (subject->name ? LENGTH(hmac_sizes) : LENGTH(aes_sizes)); i++)
        check_mac_under(subject, cut, 0, sample(30 + i, sizes[i]));
    return CKF_SIGN | CKF_VERIFY;
}

CK_FLAGS check_mac(const struct subject *subject)
{
    return check_mac_cut_to(subject, 0);
}

CK_FLAGS check_short_mac(const struct subject *subject)
{
    return check_mac_cut_to(subject, 10);
}

static struct chunk generated_value(const struct subject *subject, CK_ULONG size)
{
    CK_OBJECT_HANDLE key = 0;
    assert_ok(C_GenerateKey(fixture.session, MECHANISM(subject->type),
                            TEMPLATE(READABLE, NUMBER(CKA_VALUE_LEN, size)), &key));
    assert_int_equal(get_number(fixture.session, key, CKA_KEY_TYPE), subject->key_type);
    assert_int_equal(get_number(fixture.session, key, CKA_KEY_GEN_MECHANISM), subject->type);
    CK_ATTRIBUTE length = {CKA_VALUE, NULL, 0};
    assert_ok(C_GetAttributeValue(fixture.session, key, &length, 1));
    assert_int_equal(length.ulValueLen, size);
    return size == 32 ? get_bytes(fixture.session, key, CKA_VALUE) : (struct chunk){0};
}

CK_FLAGS check_secret_generation(const struct subject *subject)
{
    CK_MECHANISM_INFO info;
    assert_ok(C_GetMechanismInfo(fixture.slot, subject->type, &info));
    const CK_ULONG unit = subject->type == CKM_GENERIC_SECRET_KEY_GEN ? 8 : 1;
    generated_value(subject, info.ulMinKeySize / unit);
    generated_value(subject, info.ulMaxKeySize / unit);
    assert_int_not_equal(
        C_GenerateKey(fixture.session, MECHANISM(subject->type),
                      TEMPLATE(NUMBER(CKA_VALUE_LEN, info.ulMaxKeySize / unit + 1)),
                      &(CK_OBJECT_HANDLE){0}),
        CKR_OK);
    const struct chunk first = generated_value(subject, 32);
    const struct chunk second = generated_value(subject, 32);
    assert_false(view_equal(VIEW(first), VIEW(second)));
    return CKF_GENERATE;
}

static struct chunk reference_hkdf(const struct named_hash *hash,
                                   const struct hkdf_parameters *hkdf, struct view secret,
                                   struct view salt, size_t size)
{
    int mode = hkdf->bExpand ? EVP_KDF_HKDF_MODE_EXPAND_ONLY : EVP_KDF_HKDF_MODE_EXTRACT_ONLY;
    if (hkdf->bExtract && hkdf->bExpand)
        mode = EVP_KDF_HKDF_MODE_EXTRACT_AND_EXPAND;
    const OSSL_PARAM settings[] = {
        OSSL_PARAM_construct_int("mode", &mode),
        OSSL_PARAM_construct_utf8_string("digest", (char *)hash->name, 0),
        OSSL_PARAM_construct_octet_string("key", INPUT(secret)),
        OSSL_PARAM_construct_octet_string("salt", INPUT(salt)),
        OSSL_PARAM_construct_octet_string("info", hkdf->pInfo, hkdf->ulInfoLen),
        OSSL_PARAM_END,
    };
    EVP_KDF *kdf = EVP_KDF_fetch(NULL, "HKDF", NULL);
    EVP_KDF_CTX *context = EVP_KDF_CTX_new(kdf);
    struct chunk out = {.size = size};
    assert_int_equal(EVP_KDF_derive(context, out.data, size, settings), 1);
    EVP_KDF_CTX_free(context);
    EVP_KDF_free(kdf);
    return out;
}

static CK_OBJECT_HANDLE new_base_key(size_t place, CK_KEY_TYPE type, struct view secret)
{
    const CK_OBJECT_HANDLE key = new_key_in(place, type, secret);
    assert_ok(C_SetAttributeValue(fixture.session, key, TEMPLATE(YES(CKA_DERIVE))));
    return key;
}

static void check_one_hkdf(const struct named_hash *hash, CK_OBJECT_HANDLE base, struct view secret,
                           struct hkdf_parameters hkdf, struct view salt)
{
    const CK_ULONG residence = get_number(fixture.session, base, CKA_HOLDFAST_RESIDENCE);
    const size_t size = hkdf.bExpand ? 2 * hash->size + 5 : hash->size;
    CK_ATTRIBUTE wanted[] = {SECRET(CKK_GENERIC_SECRET), NUMBER(CKA_VALUE_LEN, size)};
    CK_OBJECT_HANDLE key = 0;
    const CK_RV rv = try_derive(MECHANISM_WITH(CKM_HKDF_DERIVE, hkdf), base, wanted,
                                LENGTH(wanted) - !hkdf.bExpand, &key);
    if (hkdf.bExtract && residence == RESIDENCE_TPM) {
        assert_rv(rv, CKR_KEY_FUNCTION_NOT_PERMITTED);
    } else if (!hkdf.bExtract && residence <= RESIDENCE_TPM_AND_COPY &&
               hash->digest == CKM_SHA224) {
        assert_rv(rv, CKR_MECHANISM_PARAM_INVALID);
    } else {
        assert_ok(rv);
        const struct chunk expected = reference_hkdf(hash, &hkdf, secret, salt, size);
        /* What comes from an unextractable key cannot be read, so its HMAC stands for it. */
        const struct chunk mac = reference_mac("SHA256", VIEW(expected), secret);
        assert_ok(try_verify(fixture.session, MECHANISM(CKM_SHA256_HMAC), key, secret, VIEW(mac)));
        assert_int_equal(get_number(fixture.session, key, CKA_VALUE_LEN), size);
    }
}

CK_FLAGS check_hkdf(UNUSED const struct subject *subject)
{
    const struct view secret = sample(50, 32);
    const struct view salt = sample(51, 13);
    const struct view info = sample(52, 10);
    for (size_t place = 0; place < PLACES; place++) {
        const CK_KEY_TYPE type = place % 2 == 0 ? CKK_HKDF : CKK_GENERIC_SECRET;
        const CK_OBJECT_HANDLE base = new_base_key(place, type, secret);
        const CK_OBJECT_HANDLE salt_key = new_base_key(PLACES - 1 - place, type, salt);
        for (const struct named_hash *hash = hashes; hash < hashes + HASHES; hash++) {
            const struct hkdf_parameters ways[] = {
                {true, true, hash->digest, CKF_HKDF_SALT_DATA, INPUT(salt), 0, INPUT(info)},
                {true, false, hash->digest, CKF_HKDF_SALT_DATA, INPUT(salt), 0, INPUT(info)},
                {false, true, hash->digest, 0, NULL, 0, 0, INPUT(info)},
                {true, true, hash->digest, CKF_HKDF_SALT_NULL, NULL, 0, 0, INPUT(sample(0, 0))},
                {true, true, hash->digest, CKF_HKDF_SALT_KEY, NULL, 0, salt_key, INPUT(info)},
            };
            for (size_t i = 0; i < LENGTH(ways) - (hash->digest == CKM_SHA224); i++)
                check_one_hkdf(hash, base, secret, ways[i],
                               ways[i].ulSaltType == CKF_HKDF_SALT_NULL ? sample(0, 0) : salt);
        }
    }
    return CKF_DERIVE;
}

CK_FLAGS check_hkdf_data(const struct subject *subject)
{
    const struct view secret = sample(50, 32);
    const struct view salt = sample(51, 13);
    const struct view info = sample(52, 10);
    const CK_OBJECT_HANDLE base = new_secret_key(fixture.session, subject->key_type, secret,
                                                 TEMPLATE(YES(CKA_DERIVE), READABLE));
    const CK_OBJECT_HANDLE salt_key =
        new_secret_key(fixture.session, CKK_GENERIC_SECRET, salt, TEMPLATE(YES(CKA_DERIVE)));
    for (const struct named_hash *hash = hashes; hash < hashes + HASHES; hash++) {
        struct hkdf_parameters ways[] = {
            {true, false, hash->digest, CKF_HKDF_SALT_DATA, INPUT(salt), 0, INPUT(info)},
            {false, true, hash->digest, 0, NULL, 0, 0, INPUT(info)},
            {true, true, hash->digest, CKF_HKDF_SALT_KEY, NULL, 0, salt_key, INPUT(info)},
        };
        for (size_t i = 0; i < LENGTH(ways); i++) {
            /* An IV of TLS 1.3 is shorter than a guarded key may be. */
            const size_t size = ways[i].bExpand ? 12 : hash->size;
            const struct chunk expected = reference_hkdf(hash, &ways[i], secret, salt, size);
            CK_OBJECT_HANDLE data = 0;
            assert_ok(try_derive(MECHANISM_WITH(subject->type, ways[i]), base,
                                 TEMPLATE(NUMBER(CKA_CLASS, CKO_DATA), NUMBER(CKA_VALUE_LEN, size)),
                                 &data));
            assert_value(data, VIEW(expected));
        }
    }
    return CKF_DERIVE;
}
