#include <openssl/core_names.h>
#include <openssl/ec.h>
#include <openssl/kdf.h>

#include "mechanisms/checks.h"

CK_FLAGS check_ec_generation(UNUSED const struct subject *subject)
{
    for (size_t i = 0; i < curves; i++) {
        const struct chunk curve =
            get_bytes(fixture.session, ec_twins[i].public_key, CKA_EC_PARAMS);
        const struct pair pair = new_ec_pair(fixture.session, VIEW(curve), NO_TEMPLATE);
        assert_key_signs(fixture.session, pair.private_key);
    }
    return CKF_GENERATE_KEY_PAIR;
}

CK_FLAGS check_ecdsa(const struct subject *subject)
{
    CK_MECHANISM *mechanism = MECHANISM(subject->type);
    const struct view text = sample(1, 300);
    for (size_t i = 0; i < curves * HASHES; i++) {
        const struct twin *twin = &ec_twins[i / HASHES];
        const char *hash = hashes[i % HASHES].name;
        if (subject->name && strcmp(subject->name, hash) != 0)
            continue;
        const struct chunk digest = reference_digest(hash, text);
        const struct view message = subject->name ? text : VIEW(digest);

        const struct chunk whole = in_one_part(&signing, mechanism, twin->private_key, message);
        const struct chunk joined = in_parts(&signing, mechanism, twin->private_key, message, 9);
        assert_true(openssl_verifies(twin->reference, hash, text, VIEW(whole)));
        assert_true(openssl_verifies(twin->reference, hash, text, VIEW(joined)));

        const struct chunk theirs = openssl_sign(twin->reference, hash, text);
        assert_verifies(mechanism, twin->public_key, message, VIEW(theirs));
    }
    return CKF_SIGN | CKF_VERIFY;
}

/* What `key` and the peer at `point` agree on: the bare secret, or `size` bytes from a KDF. */
static struct chunk reference_ecdh(EVP_PKEY *key, struct view point, const struct named_hash *kdf,
                                   struct view info, size_t size)
{
    EVP_PKEY *peer = EVP_PKEY_new();
    assert_true(EVP_PKEY_copy_parameters(peer, key));
    assert_true(EVP_PKEY_set1_encoded_public_key(peer, point.data, point.size));
    EVP_PKEY_CTX *context = EVP_PKEY_CTX_new(key, NULL);
    assert_int_equal(EVP_PKEY_derive_init(context), 1);
    assert_int_equal(EVP_PKEY_derive_set_peer(context, peer), 1);
    if (kdf) {
        const OSSL_PARAM settings[] = {
            OSSL_PARAM_construct_utf8_string(OSSL_EXCHANGE_PARAM_KDF_TYPE, (char *)"X963KDF", 0),
            OSSL_PARAM_construct_utf8_string(OSSL_EXCHANGE_PARAM_KDF_DIGEST, (char *)kdf->name, 0),
            OSSL_PARAM_construct_size_t(OSSL_EXCHANGE_PARAM_KDF_OUTLEN, &size),
            OSSL_PARAM_construct_octet_string(OSSL_EXCHANGE_PARAM_KDF_UKM, INPUT(info)),
            OSSL_PARAM_END,
        };
        assert_true(EVP_PKEY_CTX_set_params(context, settings));
    }
    struct chunk secret = {.size = sizeof secret.data};
    assert_int_equal(EVP_PKEY_derive(context, secret.data, &secret.size), 1);
    EVP_PKEY_CTX_free(context);
    EVP_PKEY_free(peer);
    return secret;
}

static void check_one_ecdh(const struct subject *subject, const struct twin *twin,
                           const struct named_hash *kdf, size_t size)
{
    const struct view info = kdf ? sample(2, size % 7) : NO_BYTES;
    CK_ECDH1_DERIVE_PARAMS ecdh = {kdf ? kdf->kdf : CKD_NULL, info.size, (CK_BYTE *)info.data, 0,
                                   NULL};
    CK_MECHANISM *mechanism = MECHANISM_WITH(subject->type, ecdh);
    CK_ATTRIBUTE wanted[] = {SECRET(CKK_GENERIC_SECRET), READABLE, NUMBER(CKA_VALUE_LEN, size)};
    const CK_ULONG length = LENGTH(wanted) - (size == 0);

    CK_OBJECT_HANDLE key = 0;
    struct chunk point = {0};
    assert_ok(try_encapsulate(mechanism, twin->public_key, wanted, length, &point, &key));
    const struct chunk secret = reference_ecdh(twin->reference, VIEW(point), kdf, info, size);
    const struct view expected = view_after(VIEW(secret), size == 0 ? 0 : secret.size - size);
    assert_value(key, expected);

    assert_ok(try_decapsulate(mechanism, twin->private_key, VIEW(point), wanted, length, &key));
    assert_value(key, expected);

    ecdh.pPublicData = point.data;
    ecdh.ulPublicDataLen = point.size;
    assert_ok(try_derive(mechanism, twin->private_key, wanted, length, &key));
    assert_value(key, expected);
}

CK_FLAGS check_ecdh(const struct subject *subject)
{
    for (size_t i = 0; i < curves; i++) {
        check_one_ecdh(subject, &ec_twins[i], NULL, 0);
        check_one_ecdh(subject, &ec_twins[i], NULL, 20);
        for (size_t j = 0; j < HASHES; j++)
            check_one_ecdh(subject, &ec_twins[i], &hashes[j], 16 + 33 * j);
    }
    return CKF_DERIVE | CKF_ENCAPSULATE | CKF_DECAPSULATE;
}
