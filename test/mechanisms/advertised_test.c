/* Every use of every mechanism that the token lists, held against OpenSSL. */
#include <openssl/ec.h>
#include <openssl/rsa.h>

#include "mechanisms/checks.h"

/* clang-format off */
#define SUBJECT(type, check, name, key_type) {#type, {type, check, name, key_type}}
/* clang-format on */

static const struct entry {
    const char *title;
    struct subject subject;
} entries[] = {
    SUBJECT(CKM_RSA_PKCS_KEY_PAIR_GEN, check_rsa_generation, NULL, CKK_RSA),
    SUBJECT(CKM_RSA_X_509, check_rsa_raw, NULL, CKK_RSA),
    SUBJECT(CKM_RSA_PKCS, check_rsa_pkcs, NULL, CKK_RSA),
    SUBJECT(CKM_SHA1_RSA_PKCS, check_rsa_hashed, "SHA1", CKK_RSA),
    SUBJECT(CKM_SHA224_RSA_PKCS, check_rsa_hashed, "SHA224", CKK_RSA),
    SUBJECT(CKM_SHA256_RSA_PKCS, check_rsa_hashed, "SHA256", CKK_RSA),
    SUBJECT(CKM_SHA384_RSA_PKCS, check_rsa_hashed, "SHA384", CKK_RSA),
    SUBJECT(CKM_SHA512_RSA_PKCS, check_rsa_hashed, "SHA512", CKK_RSA),
    SUBJECT(CKM_RSA_PKCS_PSS, check_rsa_pss, NULL, CKK_RSA),
    SUBJECT(CKM_SHA1_RSA_PKCS_PSS, check_rsa_pss, "SHA1", CKK_RSA),
    SUBJECT(CKM_SHA224_RSA_PKCS_PSS, check_rsa_pss, "SHA224", CKK_RSA),
    SUBJECT(CKM_SHA256_RSA_PKCS_PSS, check_rsa_pss, "SHA256", CKK_RSA),
    SUBJECT(CKM_SHA384_RSA_PKCS_PSS, check_rsa_pss, "SHA384", CKK_RSA),
    SUBJECT(CKM_SHA512_RSA_PKCS_PSS, check_rsa_pss, "SHA512", CKK_RSA),
    SUBJECT(CKM_RSA_PKCS_OAEP, check_rsa_oaep, NULL, CKK_RSA),
    SUBJECT(CKM_EC_KEY_PAIR_GEN, check_ec_generation, NULL, CKK_EC),
    SUBJECT(CKM_ECDSA, check_ecdsa, NULL, CKK_EC),
    SUBJECT(CKM_ECDSA_SHA1, check_ecdsa, "SHA1", CKK_EC),
    SUBJECT(CKM_ECDSA_SHA224, check_ecdsa, "SHA224", CKK_EC),
    SUBJECT(CKM_ECDSA_SHA256, check_ecdsa, "SHA256", CKK_EC),
    SUBJECT(CKM_ECDSA_SHA384, check_ecdsa, "SHA384", CKK_EC),
    SUBJECT(CKM_ECDSA_SHA512, check_ecdsa, "SHA512", CKK_EC),
    SUBJECT(CKM_ECDH1_DERIVE, check_ecdh, NULL, CKK_EC),
    SUBJECT(CKM_ECDH1_COFACTOR_DERIVE, check_ecdh, NULL, CKK_EC),
    SUBJECT(CKM_AES_KEY_GEN, check_secret_generation, NULL, CKK_AES),
    SUBJECT(CKM_AES_ECB, check_aes_blocks, "ECB", CKK_AES),
    SUBJECT(CKM_AES_CBC, check_aes_blocks, "CBC", CKK_AES),
    SUBJECT(CKM_AES_CBC_PAD, check_aes_blocks, "CBC", CKK_AES),
    SUBJECT(CKM_AES_CTR, check_aes_ctr, "CTR", CKK_AES),
    SUBJECT(CKM_AES_GCM, check_aes_gcm, "GCM", CKK_AES),
    SUBJECT(CKM_AES_KEY_WRAP, check_aes_key_wrap, "WRAP", CKK_AES),
    SUBJECT(CKM_AES_KEY_WRAP_KWP, check_aes_key_wrap, "WRAP-PAD", CKK_AES),
    SUBJECT(CKM_AES_CMAC, check_mac, NULL, CKK_AES),
    SUBJECT(CKM_AES_CMAC_GENERAL, check_short_mac, NULL, CKK_AES),
    SUBJECT(CKM_GENERIC_SECRET_KEY_GEN, check_secret_generation, NULL, CKK_GENERIC_SECRET),
    SUBJECT(CKM_SHA_1_KEY_GEN, check_secret_generation, NULL, CKK_SHA_1_HMAC),
    SUBJECT(CKM_SHA_1_HMAC, check_mac, "SHA1", CKK_SHA_1_HMAC),
    SUBJECT(CKM_SHA_1_HMAC_GENERAL, check_short_mac, "SHA1", CKK_GENERIC_SECRET),
    SUBJECT(CKM_SHA256_KEY_GEN, check_secret_generation, NULL, CKK_SHA256_HMAC),
    SUBJECT(CKM_SHA256_HMAC, check_mac, "SHA256", CKK_GENERIC_SECRET),
    SUBJECT(CKM_SHA256_HMAC_GENERAL, check_short_mac, "SHA256", CKK_SHA256_HMAC),
    SUBJECT(CKM_SHA384_KEY_GEN, check_secret_generation, NULL, CKK_SHA384_HMAC),
    SUBJECT(CKM_SHA384_HMAC, check_mac, "SHA384", CKK_SHA384_HMAC),
    SUBJECT(CKM_SHA384_HMAC_GENERAL, check_short_mac, "SHA384", CKK_GENERIC_SECRET),
    SUBJECT(CKM_SHA512_KEY_GEN, check_secret_generation, NULL, CKK_SHA512_HMAC),
    SUBJECT(CKM_SHA512_HMAC, check_mac, "SHA512", CKK_GENERIC_SECRET),
    SUBJECT(CKM_SHA512_HMAC_GENERAL, check_short_mac, "SHA512", CKK_SHA512_HMAC),
    SUBJECT(CKM_HKDF_KEY_GEN, check_secret_generation, NULL, CKK_HKDF),
    SUBJECT(CKM_HKDF_DERIVE, check_hkdf, NULL, CKK_HKDF),
    SUBJECT(CKM_HKDF_DATA, check_hkdf_data, NULL, CKK_HKDF),
    SUBJECT(CKM_SHA_1, check_digest, "SHA1", 0),
    SUBJECT(CKM_SHA224, check_digest, "SHA224", 0),
    SUBJECT(CKM_SHA256, check_digest, "SHA256", 0),
    SUBJECT(CKM_SHA384, check_digest, "SHA384", 0),
    SUBJECT(CKM_SHA512, check_digest, "SHA512", 0),
};

const struct named_hash hashes[HASHES] = {
    {"SHA1", CKM_SHA_1, CKG_MGF1_SHA1, CKD_SHA1_KDF, 20},
    {"SHA224", CKM_SHA224, CKG_MGF1_SHA224, CKD_SHA224_KDF, 28},
    {"SHA256", CKM_SHA256, CKG_MGF1_SHA256, CKD_SHA256_KDF, 32},
    {"SHA384", CKM_SHA384, CKG_MGF1_SHA384, CKD_SHA384_KDF, 48},
    {"SHA512", CKM_SHA512, CKG_MGF1_SHA512, CKD_SHA512_KDF, 64},
};

struct twin rsa_twins[RSA_TWINS];
struct twin ec_twins[3];
size_t curves;

CK_OBJECT_HANDLE new_key_in(size_t place, CK_KEY_TYPE type, struct view content)
{
    const bool extractable = place == 1 || place == 2;
    return new_secret_key(fixture.session, type, content,
                          TEMPLATE(FLAG(CKA_EXTRACTABLE, extractable), FLAG(CKA_TOKEN, place == 1),
                                   FLAG(CKA_DERIVE, place == 3), YES(CKA_WRAP), YES(CKA_UNWRAP)));
}

static int setup_keys(void **state)
{
    setup_logged_in(state);
    EVP_PKEY *rsa = EVP_RSA_gen(2048);
    rsa_twins[0] = new_twin(rsa, NO_TEMPLATE);
    rsa_twins[1] = new_twin(EVP_PKEY_dup(rsa), TEMPLATE(YES(CKA_TOKEN), YES(CKA_EXTRACTABLE)));

    static const char *const names[] = {"P-256", "P-384", "P-521"};
    static const CK_ULONG bits[] = {256, 384, 521};
    CK_MECHANISM_INFO info;
    assert_ok(C_GetMechanismInfo(fixture.slot, CKM_ECDSA, &info));
    for (curves = 0; curves < LENGTH(names) && bits[curves] <= info.ulMaxKeySize; curves++)
        ec_twins[curves] =
            new_twin(EVP_EC_gen(names[curves]), TEMPLATE(FLAG(CKA_EXTRACTABLE, curves == 1)));
    assert_true(curves > 0);
    return 0;
}

static int teardown_keys(void **state)
{
    for (size_t i = 0; i < LENGTH(rsa_twins); i++)
        twin_clear(&rsa_twins[i]);
    for (size_t i = 0; i < LENGTH(ec_twins); i++)
        twin_clear(&ec_twins[i]);
    return teardown_module(state);
}

static void every_listed_mechanism_has_a_check(UNUSED void **state)
{
    CK_MECHANISM_TYPE list[LENGTH(entries)];
    CK_ULONG length = LENGTH(list);
    assert_ok(C_GetMechanismList(fixture.slot, list, &length));
    size_t checked = 0;
    for (size_t i = 0; i < LENGTH(entries); i++) {
        size_t listed = 0;
        for (CK_ULONG j = 0; j < length; j++)
            listed += list[j] == entries[i].subject.type;
        assert_int_equal(listed, is_advertised(entries[i].subject.type));
        checked += listed;
    }
    assert_int_equal(checked, length);
}

static void secret_keys_are_checked_in_each_residence(UNUSED void **state)
{
    CK_MECHANISM_INFO info;
    /* A generic secret needs every hash, and this is the one that a chip lacks first. */
    assert_ok(C_GetMechanismInfo(fixture.slot, CKM_SHA512_HMAC, &info));
    const bool in_tpm = info.flags & CKF_HW;
    const CK_ULONG expected[PLACES] = {
        in_tpm ? RESIDENCE_TPM : RESIDENCE_SEALED,
        in_tpm ? RESIDENCE_TPM_AND_COPY : RESIDENCE_SEALED,
        RESIDENCE_HOST,
        RESIDENCE_SEALED,
    };
    for (size_t place = 0; place < PLACES; place++) {
        const CK_OBJECT_HANDLE key = new_key_in(place, CKK_GENERIC_SECRET, sample(0, 32));
        assert_int_equal(get_number(fixture.session, key, CKA_HOLDFAST_RESIDENCE), expected[place]);
    }
}

static void agrees_with_openssl_in_every_use(void **state)
{
    const struct subject *subject = *state;
    const CK_FLAGS traits = CKF_HW | CKF_EC_F_P | CKF_EC_NAMEDCURVE | CKF_EC_UNCOMPRESS;
    CK_MECHANISM_INFO info;
    /* ECDH is all that a chip with RSA and EC keys can lack. */
    if (subject->check == check_ecdh && !is_advertised(subject->type))
        skip_because("this chip has no ECDH");
    assert_ok(C_GetMechanismInfo(fixture.slot, subject->type, &info));
    assert_int_equal(subject->check(subject), info.flags & ~traits);
}

/* A failed check may leave an operation active, which must not fail the next one. */
static int renew_session(UNUSED void **state)
{
    fixture.session = fixture_open_session(CKF_RW_SESSION);
    return 0;
}

int main(void)
{
    struct CMUnitTest tests[2 + LENGTH(entries)] = {
        cmocka_unit_test(every_listed_mechanism_has_a_check),
        cmocka_unit_test(secret_keys_are_checked_in_each_residence),
    };
    for (size_t i = 0; i < LENGTH(entries); i++)
        tests[2 + i] = (struct CMUnitTest){
            .name = entries[i].title,
            .test_func = agrees_with_openssl_in_every_use,
            .setup_func = renew_session,
            .initial_state = (void *)&entries[i].subject,
        };
    return cmocka_run_group_tests(tests, setup_keys, teardown_keys);
}
