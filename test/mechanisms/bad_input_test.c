/* Parameters and data at and past their limits. */
#include <openssl/ec.h>
#include <openssl/rsa.h>

#include "mechanisms/calls.h"

static struct twin rsa;
static struct twin ec;
static CK_OBJECT_HANDLE aes;
static CK_OBJECT_HANDLE generic;
static CK_BYTE iv[16];
static struct chunk out;

static int setup_keys(void **state)
{
    setup_logged_in(state);
    rsa = new_twin(EVP_RSA_gen(2048), NO_TEMPLATE);
    ec = new_twin(EVP_EC_gen("P-256"), NO_TEMPLATE);
    aes = new_secret_key(fixture.session, CKK_AES, sample(0, 16), NO_TEMPLATE);
    generic = new_secret_key(fixture.session, CKK_GENERIC_SECRET, sample(0, 32),
                             TEMPLATE(YES(CKA_DERIVE)));
    return 0;
}

static int teardown_keys(void **state)
{
    twin_clear(&rsa);
    twin_clear(&ec);
    return teardown_module(state);
}

#define assert_refused(init, type, parameter, key)                         \
    assert_rv(init(fixture.session, MECHANISM_WITH(type, parameter), key), \
              CKR_MECHANISM_PARAM_INVALID)

static CK_RV start_any(CK_MECHANISM *mechanism, CK_FLAGS uses, CK_OBJECT_HANDLE key)
{
    CK_OBJECT_HANDLE made = 0;
    if (uses & CKF_DIGEST)
        return C_DigestInit(fixture.session, mechanism);
    if (uses & CKF_GENERATE)
        return C_GenerateKey(fixture.session, mechanism, TEMPLATE(NUMBER(CKA_VALUE_LEN, 16)),
                             &made);
    if (uses & CKF_GENERATE_KEY_PAIR)
        return C_GenerateKeyPair(fixture.session, mechanism, NO_TEMPLATE, NO_TEMPLATE, &made,
                                 &made);
    if (mechanism->mechanism == CKM_HKDF_DATA)
        return try_derive(mechanism, key, NO_TEMPLATE, NULL);
    if (uses & CKF_DERIVE)
        return try_derive(mechanism, key, TEMPLATE(SECRET(CKK_GENERIC_SECRET)), NULL);
    return (uses & CKF_SIGN ? C_SignInit : C_DecryptInit)(fixture.session, mechanism, key);
}

static void every_mechanism_refuses_a_parameter_of_a_wrong_size(UNUSED void **state)
{
    const CK_OBJECT_HANDLE keys[] = {rsa.private_key, ec.private_key, aes, generic};
    CK_MECHANISM_TYPE list[128];
    CK_ULONG length = LENGTH(list);
    assert_ok(C_GetMechanismList(fixture.slot, list, &length));
    for (CK_ULONG i = 0; i < length; i++) {
        CK_MECHANISM_INFO info;
        assert_ok(C_GetMechanismInfo(fixture.slot, list[i], &info));
        CK_RV rv = CKR_KEY_TYPE_INCONSISTENT;
        for (size_t j = 0; j < LENGTH(keys) && rv == CKR_KEY_TYPE_INCONSISTENT; j++)
            rv = start_any(&(CK_MECHANISM){list[i], iv, 3}, info.flags, keys[j]);
        assert_rv(rv, CKR_MECHANISM_PARAM_INVALID);
    }
    assert_rv(C_EncryptInit(fixture.session, MECHANISM(CKM_AES_CBC), aes),
              CKR_MECHANISM_PARAM_INVALID);
}

static void bad_rsa_parameters_are_refused(UNUSED void **state)
{
    CK_RSA_PKCS_PSS_PARAMS pss[] = {
        {CKM_MD5, CKG_MGF1_SHA256, 32},
        {CKM_SHA384, CKG_MGF1_SHA384, 32},
        {CKM_SHA256, 0, 32},
        {CKM_SHA256, CKG_MGF1_SHA256, 223},
        {CKM_SHA256, CKG_MGF1_SHA256, ~0UL},
    };
    for (size_t i = 0; i < LENGTH(pss); i++)
        assert_refused(C_SignInit, CKM_SHA256_RSA_PKCS_PSS, pss[i], rsa.private_key);

    CK_RSA_PKCS_OAEP_PARAMS oaep[] = {
        {CKM_MD5, CKG_MGF1_SHA1, CKZ_DATA_SPECIFIED, NULL, 0},
        {CKM_SHA_1, 9, CKZ_DATA_SPECIFIED, NULL, 0},
        {CKM_SHA_1, CKG_MGF1_SHA1, 2, NULL, 0},
        {CKM_SHA_1, CKG_MGF1_SHA1, 0, iv, 1},
        {CKM_SHA_1, CKG_MGF1_SHA1, CKZ_DATA_SPECIFIED, NULL, 1},
        {CKM_SHA_1, CKG_MGF1_SHA1, CKZ_DATA_SPECIFIED, iv, ~0UL},
    };
    for (size_t i = 0; i < LENGTH(oaep); i++)
        assert_refused(C_EncryptInit, CKM_RSA_PKCS_OAEP, oaep[i], rsa.public_key);
}

/* A modulus one bit past a whole byte gives PSS a block that is a byte shorter. */
static void a_small_public_key_of_an_odd_size_has_its_own_limits(UNUSED void **state)
{
    EVP_PKEY *reference = EVP_RSA_gen(1025);
    assert_int_equal(EVP_PKEY_get_bits(reference), 1025);
    const CK_OBJECT_HANDLE key = new_public_key_from(reference);
    EVP_MD_CTX *context = EVP_MD_CTX_new();
    EVP_PKEY_CTX *settings = NULL;
    assert_true(EVP_DigestSignInit_ex(context, &settings, "SHA256", NULL, NULL, reference, NULL));
    assert_true(EVP_PKEY_CTX_set_rsa_padding(settings, RSA_PKCS1_PSS_PADDING) > 0);
    assert_true(EVP_PKEY_CTX_set_rsa_pss_saltlen(settings, 94) > 0);
    out.size = sizeof out.data;
    assert_true(EVP_DigestSign(context, out.data, &out.size, iv, sizeof iv));
    EVP_MD_CTX_free(context);
    EVP_PKEY_free(reference);

    CK_RSA_PKCS_PSS_PARAMS pss = {CKM_SHA256, CKG_MGF1_SHA256, 94};
    assert_verifies(MECHANISM_WITH(CKM_SHA256_RSA_PKCS_PSS, pss), key, ARRAY_VIEW(iv), VIEW(out));
    pss.sLen++;
    assert_refused(C_VerifyInit, CKM_SHA256_RSA_PKCS_PSS, pss, key);
    CK_RSA_PKCS_OAEP_PARAMS oaep = {CKM_SHA512, CKG_MGF1_SHA512, 0, NULL, 0};
    assert_refused(C_EncryptInit, CKM_RSA_PKCS_OAEP, oaep, key);
}

static void bad_aes_and_mac_parameters_are_refused(UNUSED void **state)
{
    CK_GCM_PARAMS gcm[] = {
        {iv, 0, 0, NULL, 0, 128},  {NULL, 12, 0, NULL, 0, 128}, {iv, 12, 0, NULL, 1, 128},
        {iv, 12, 0, NULL, 0, 0},   {iv, 12, 0, NULL, 0, 24},    {iv, 12, 0, NULL, 0, 100},
        {iv, 12, 0, NULL, 0, 136},
    };
    for (size_t i = 0; i < LENGTH(gcm); i++)
        assert_refused(C_EncryptInit, CKM_AES_GCM, gcm[i], aes);
    assert_refused(C_EncryptInit, CKM_AES_CTR, (CK_AES_CTR_PARAMS){.ulCounterBits = 0}, aes);
    assert_refused(C_EncryptInit, CKM_AES_CTR, (CK_AES_CTR_PARAMS){.ulCounterBits = 129}, aes);
    assert_refused(C_SignInit, CKM_AES_CMAC_GENERAL, (CK_ULONG){17}, aes);
    assert_refused(C_SignInit, CKM_SHA256_HMAC_GENERAL, (CK_ULONG){0}, generic);
    assert_refused(C_SignInit, CKM_SHA256_HMAC_GENERAL, (CK_ULONG){33}, generic);
}

static void gcm_takes_the_parameter_that_lacks_iv_bits(UNUSED void **state)
{
    struct {
        CK_BYTE *iv;
        CK_ULONG iv_size;
        CK_BYTE *associated;
        CK_ULONG associated_size, tag_size;
    } older = {iv, 12, iv, 5, 96};
    CK_GCM_PARAMS gcm = {iv, 12, 96, iv, 5, 96};
    out = in_one_part(&encrypting, MECHANISM_WITH(CKM_AES_GCM, gcm), aes, sample(1, 9));
    assert_gives(&decrypting, MECHANISM_WITH(CKM_AES_GCM, older), aes, VIEW(out), sample(1, 9));
}

static void data_of_a_wrong_length_is_refused(UNUSED void **state)
{
    CK_RSA_PKCS_PSS_PARAMS pss = {CKM_SHA256, CKG_MGF1_SHA256, 32};
    CK_RSA_PKCS_OAEP_PARAMS oaep = {CKM_SHA256, CKG_MGF1_SHA256, 0, NULL, 0};
    CK_GCM_PARAMS gcm = {iv, 12, 0, NULL, 0, 128};
    const struct {
        const struct calls *calls;
        CK_MECHANISM *mechanism;
        CK_OBJECT_HANDLE key;
        size_t size;
    } cases[] = {
        {&signing, MECHANISM(CKM_RSA_PKCS), rsa.private_key, 246},
        {&signing, MECHANISM(CKM_RSA_X_509), rsa.private_key, 257},
        {&signing, MECHANISM_WITH(CKM_RSA_PKCS_PSS, pss), rsa.private_key, 31},
        {&signing, MECHANISM(CKM_ECDSA), ec.private_key, 0},
        {&encrypting, MECHANISM(CKM_RSA_PKCS), rsa.public_key, 246},
        {&encrypting, MECHANISM_WITH(CKM_RSA_PKCS_OAEP, oaep), rsa.public_key, 191},
        {&encrypting, MECHANISM(CKM_AES_ECB), aes, 17},
        {&encrypting, MECHANISM(CKM_AES_KEY_WRAP), aes, 8},
        {&encrypting, MECHANISM(CKM_AES_KEY_WRAP), aes, 20},
        {&encrypting, MECHANISM(CKM_AES_KEY_WRAP_KWP), aes, 0},
        {&decrypting, MECHANISM(CKM_RSA_PKCS), rsa.private_key, 255},
        {&decrypting, MECHANISM_WITH(CKM_AES_CBC, iv), aes, 15},
        {&decrypting, MECHANISM_WITH(CKM_AES_CBC_PAD, iv), aes, 0},
        {&decrypting, MECHANISM_WITH(CKM_AES_GCM, gcm), aes, 15},
        {&decrypting, MECHANISM(CKM_AES_KEY_WRAP), aes, 16},
        {&decrypting, MECHANISM(CKM_AES_KEY_WRAP_KWP), aes, 8},
    };
    for (size_t i = 0; i < LENGTH(cases); i++)
        assert_rv(try_whole(cases[i].calls, cases[i].mechanism, cases[i].key,
                            sample(1, cases[i].size), &out),
                  cases[i].calls == &decrypting ? CKR_ENCRYPTED_DATA_LEN_RANGE
                                                : CKR_DATA_LEN_RANGE);

    assert_ok(C_SignInit(fixture.session, MECHANISM(CKM_RSA_PKCS), rsa.private_key));
    assert_ok(C_SignUpdate(fixture.session, INPUT(sample(1, 200))));
    assert_rv(C_SignUpdate(fixture.session, INPUT(sample(1, 200))), CKR_DATA_LEN_RANGE);
}

static void raw_rsa_takes_only_numbers_below_the_modulus(UNUSED void **state)
{
    CK_MECHANISM *raw = MECHANISM(CKM_RSA_X_509);
    struct chunk number = get_bytes(fixture.session, rsa.public_key, CKA_MODULUS);
    assert_rv(try_whole(&signing, raw, rsa.private_key, VIEW(number), &out), CKR_DATA_INVALID);
    assert_rv(try_whole(&encrypting, raw, rsa.public_key, VIEW(number), &out), CKR_DATA_INVALID);
    assert_rv(try_whole(&decrypting, raw, rsa.private_key, VIEW(number), &out),
              CKR_ENCRYPTED_DATA_INVALID);
    assert_rv(try_whole(&recovering, raw, rsa.public_key, VIEW(number), &out),
              CKR_SIGNATURE_INVALID);
    /* An odd power of -1 is -1. */
    number.data[number.size - 1]--;
    assert_gives(&signing, raw, rsa.private_key, VIEW(number), VIEW(number));
}

static CK_RV decrypt_block(CK_MECHANISM *mechanism, const struct chunk *block)
{
    const struct chunk ciphertext =
        in_one_part(&encrypting, MECHANISM(CKM_RSA_X_509), rsa.public_key, VIEW(*block));
    return try_whole(&decrypting, mechanism, rsa.private_key, VIEW(ciphertext), &out);
}

static void each_flaw_in_pkcs1_padding_is_refused(UNUSED void **state)
{
    static const struct {
        size_t at;
        uint8_t byte;
    } flaws[] = {{0, 1}, {1, 0}, {1, 3}, {2, 0}, {9, 0}, {200, 0xff}};
    for (uint8_t type = 1; type <= 2; type++)
        for (size_t i = 0; i <= LENGTH(flaws); i++) {
            struct chunk block = {256, {0, type}};
            memset(block.data + 2, 0xff, 254);
            block.data[200] = 0;
            const bool sound = i == LENGTH(flaws);
            if (!sound)
                block.data[flaws[i].at] = flaws[i].byte;
            if (type == 2) {
                assert_rv(decrypt_block(MECHANISM(CKM_RSA_PKCS), &block),
                          sound ? CKR_OK : CKR_ENCRYPTED_DATA_INVALID);
                continue;
            }
            block = in_one_part(&signing, MECHANISM(CKM_RSA_X_509), rsa.private_key, VIEW(block));
            assert_rv(
                try_whole(&recovering, MECHANISM(CKM_RSA_PKCS), rsa.public_key, VIEW(block), &out),
                sound ? CKR_OK : CKR_SIGNATURE_INVALID);
        }
}

static void xor_mgf1(struct view seed, uint8_t *data, size_t size)
{
    struct chunk input = chunk_of(seed);
    uint8_t stream[32];
    for (size_t i = 0; i < size; i++) {
        input.data[seed.size + 3] = (uint8_t)(i / sizeof stream);
        assert_true(EVP_Q_digest(NULL, "SHA256", NULL, input.data, seed.size + 4, stream, NULL));
        data[i] ^= stream[i % sizeof stream];
    }
}

static void each_flaw_in_oaep_padding_is_refused(UNUSED void **state)
{
    /* The leading zero, each end of the label's hash and of the zeros, the one; and none. */
    const size_t flaws[] = {0, 33, 64, 65, 254, 255, 256};
    CK_RSA_PKCS_OAEP_PARAMS oaep = {CKM_SHA256, CKG_MGF1_SHA256, 0, NULL, 0};
    for (size_t i = 0; i < LENGTH(flaws); i++) {
        struct chunk block = {.size = 256};
        assert_true(EVP_Q_digest(NULL, "SHA256", NULL, "", 0, block.data + 33, NULL));
        block.data[255] = 1;
        block.data[flaws[i]] ^= flaws[i] == 255 ? 1 : 2;
        xor_mgf1(view_of(block.data + 1, 32), block.data + 33, 223);
        xor_mgf1(view_of(block.data + 33, 223), block.data + 1, 32);
        assert_rv(decrypt_block(MECHANISM_WITH(CKM_RSA_PKCS_OAEP, oaep), &block),
                  flaws[i] == 256 ? CKR_OK : CKR_ENCRYPTED_DATA_INVALID);
    }
}

static void bad_cbc_padding_and_changed_wrappings_are_refused(UNUSED void **state)
{
    const char *blocks[] = {"00000000000000000000000000000000", "11111111111111111111111111111111",
                            "00000000000000000000000000020303", "0f101010101010101010101010101010"};
    for (size_t i = 0; i < LENGTH(blocks); i++) {
        struct chunk block = chunk_from_hex(blocks[i]);
        block = in_one_part(&encrypting, MECHANISM_WITH(CKM_AES_CBC, iv), aes, VIEW(block));
        assert_rv(
            try_whole(&decrypting, MECHANISM_WITH(CKM_AES_CBC_PAD, iv), aes, VIEW(block), &out),
            CKR_ENCRYPTED_DATA_INVALID);
    }
    CK_MECHANISM *wraps[] = {MECHANISM(CKM_AES_KEY_WRAP), MECHANISM(CKM_AES_KEY_WRAP_KWP)};
    for (size_t i = 0; i < LENGTH(wraps); i++) {
        struct chunk wrapped = in_one_part(&encrypting, wraps[i], aes, sample(1, 16));
        wrapped.data[23] ^= 1;
        assert_rv(try_whole(&decrypting, wraps[i], aes, VIEW(wrapped), &out),
                  CKR_ENCRYPTED_DATA_INVALID);
    }
}

static void a_counter_may_reach_its_last_value_but_not_pass_it(UNUSED void **state)
{
    CK_AES_CTR_PARAMS counters[] = {{2, {[15] = 0xf1}}, {70, {0}}, {128, {0}}};
    for (size_t i = 0; i < LENGTH(counters); i++) {
        if (i > 0) {
            memset(counters[i].cb, 0xff, 15);
            counters[i].cb[15] = 0xfd;
        }
        CK_MECHANISM *mechanism = MECHANISM_WITH(CKM_AES_CTR, counters[i]);
        assert_int_equal(in_parts(&encrypting, mechanism, aes, sample(1, 48), 5).size, 48);
        assert_rv(try_whole(&encrypting, mechanism, aes, sample(1, 49), &out), CKR_DATA_LEN_RANGE);
    }
}

static void ecdsa_refuses_zero_and_numbers_past_the_order(UNUSED void **state)
{
    CK_MECHANISM *mechanism = MECHANISM(CKM_ECDSA);
    const struct chunk good = in_one_part(&signing, mechanism, ec.private_key, sample(1, 32));
    for (size_t i = 0; i < 4; i++) {
        struct chunk bad = good;
        memset(bad.data + 32 * (i / 2), i % 2 ? 0xff : 0, 32);
        assert_rv(try_verify(fixture.session, mechanism, ec.public_key, sample(1, 32), VIEW(bad)),
                  CKR_SIGNATURE_INVALID);
    }
    /* Only the leftmost bits of a long digest count. */
    assert_ok(try_verify(fixture.session, mechanism, ec.public_key, sample(1, 500), VIEW(good)));
    out = in_parts(&signing, mechanism, ec.private_key, sample(1, 500), 50);
    assert_ok(try_verify(fixture.session, mechanism, ec.public_key, sample(1, 32), VIEW(out)));
}

/* On P-521, one signature in four has both numbers a byte shorter than the curve. */
static void ecdsa_takes_shorter_numbers_of_equal_length(UNUSED void **state)
{
    CK_MECHANISM *mechanism = MECHANISM(CKM_ECDSA_SHA512);
    EVP_PKEY *signer = EVP_EC_gen("P-521");
    const CK_OBJECT_HANDLE key = new_public_key_from(signer);
    do
        out = openssl_sign(signer, "SHA512", sample(1, 9));
    while (out.data[0] != 0 || out.data[66] != 0);
    EVP_PKEY_free(signer);

    assert_rv(try_verify(fixture.session, mechanism, key, sample(1, 9), view_after(VIEW(out), 1)),
              CKR_SIGNATURE_LEN_RANGE);
    memmove(out.data + 66, out.data + 67, 65);
    assert_ok(
        try_verify(fixture.session, mechanism, key, sample(1, 9), view_of(out.data + 1, 130)));
}

static CK_RV derive_from_point(struct view point, CK_ULONG size, CK_OBJECT_HANDLE *made)
{
    CK_ECDH1_DERIVE_PARAMS ecdh = {CKD_NULL, 0, NULL, point.size, (CK_BYTE *)point.data};
    return try_derive(MECHANISM_WITH(CKM_ECDH1_DERIVE, ecdh), ec.private_key,
                      TEMPLATE(SECRET(CKK_GENERIC_SECRET), READABLE, NUMBER(CKA_VALUE_LEN, size)),
                      made);
}

static void ecdh_takes_each_form_of_a_point_on_the_curve_and_no_other(UNUSED void **state)
{
    if (!is_advertised(CKM_ECDH1_DERIVE))
        skip_because("this chip has no ECDH");
    struct chunk point = point_of(ec.reference);
    CK_OBJECT_HANDLE key = 0;
    assert_ok(derive_from_point(VIEW(point), 32, &key));
    const struct chunk secret = get_bytes(fixture.session, key, CKA_VALUE);
    assert_rv(derive_from_point(VIEW(point), 33, NULL), CKR_KEY_SIZE_RANGE);

    out = get_bytes(fixture.session, ec.public_key, CKA_EC_POINT);
    assert_ok(derive_from_point(VIEW(out), 32, &key));
    assert_value(key, VIEW(secret));
    out = point;
    out.data[0] = 2 | (point.data[64] & 1);
    assert_ok(derive_from_point(view_of(out.data, 33), 32, &key));
    assert_value(key, VIEW(secret));

    EVP_PKEY *other = EVP_EC_gen("P-384");
    out = point_of(other);
    EVP_PKEY_free(other);
    point.data[64] ^= 1;
    const struct view bad[] = {VIEW(point), VIEW(out), view_of("", 1), view_of(point.data, 64),
                               NO_BYTES};
    CK_ECDH1_DERIVE_PARAMS none = {.kdf = CKD_NULL};
    for (size_t i = 0; i < LENGTH(bad); i++) {
        assert_rv(derive_from_point(bad[i], 32, NULL), CKR_MECHANISM_PARAM_INVALID);
        if (bad[i].size > 0)
            assert_rv(try_decapsulate(MECHANISM_WITH(CKM_ECDH1_DERIVE, none), ec.private_key,
                                      bad[i], TEMPLATE(SECRET(CKK_AES)), NULL),
                      CKR_WRAPPED_KEY_INVALID);
    }
}

static void bad_derivation_parameters_are_refused(UNUSED void **state)
{
    struct hkdf_parameters hkdf[] = {
        {false, false, CKM_SHA256, CKF_HKDF_SALT_NULL, NULL, 0, 0, NULL, 0},
        {true, true, CKM_MD5, CKF_HKDF_SALT_NULL, NULL, 0, 0, NULL, 0},
        {true, true, CKM_SHA256, 3, NULL, 0, 0, NULL, 0},
        {true, true, CKM_SHA256, CKF_HKDF_SALT_DATA, NULL, 1, 0, NULL, 0},
        {true, true, CKM_SHA256, CKF_HKDF_SALT_NULL, NULL, 0, 0, NULL, 1},
    };
    CK_ATTRIBUTE wanted[] = {SECRET(CKK_AES), NUMBER(CKA_VALUE_LEN, 16)};
    for (size_t i = 0; i < LENGTH(hkdf); i++)
        assert_rv(try_derive(MECHANISM_WITH(CKM_HKDF_DERIVE, hkdf[i]), generic, wanted,
                             LENGTH(wanted), NULL),
                  CKR_MECHANISM_PARAM_INVALID);

    struct chunk point = point_of(ec.reference);
    CK_ECDH1_DERIVE_PARAMS ecdh[] = {{CKD_NULL, 1, iv, point.size, point.data},
                                     {CKD_SHA1_KDF_ASN1, 0, NULL, point.size, point.data},
                                     {CKD_SHA256_KDF, 1, NULL, point.size, point.data}};
    for (size_t i = 0; i < LENGTH(ecdh) && is_advertised(CKM_ECDH1_DERIVE); i++)
        assert_rv(try_derive(MECHANISM_WITH(CKM_ECDH1_DERIVE, ecdh[i]), ec.private_key, wanted,
                             LENGTH(wanted), NULL),
                  CKR_MECHANISM_PARAM_INVALID);
}

static void hkdf_needs_a_length_that_a_key_can_have(UNUSED void **state)
{
    struct hkdf_parameters hkdf = {.bExpand = true, .prfHashMechanism = CKM_SHA_1};
    CK_MECHANISM *mechanism = MECHANISM_WITH(CKM_HKDF_DERIVE, hkdf);
    CK_ULONG size = 4096;
    CK_ATTRIBUTE wanted[] = {SECRET(CKK_GENERIC_SECRET), {CKA_VALUE_LEN, &size, sizeof size}};
    assert_ok(try_derive(mechanism, generic, wanted, 3, NULL));
    size++;
    assert_rv(try_derive(mechanism, generic, wanted, 3, NULL), CKR_KEY_SIZE_RANGE);
    assert_rv(try_derive(mechanism, generic, wanted, 2, NULL), CKR_TEMPLATE_INCOMPLETE);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_mechanism_refuses_a_parameter_of_a_wrong_size),
        cmocka_unit_test(bad_rsa_parameters_are_refused),
        cmocka_unit_test(a_small_public_key_of_an_odd_size_has_its_own_limits),
        cmocka_unit_test(bad_aes_and_mac_parameters_are_refused),
        cmocka_unit_test(gcm_takes_the_parameter_that_lacks_iv_bits),
        cmocka_unit_test(data_of_a_wrong_length_is_refused),
        cmocka_unit_test(raw_rsa_takes_only_numbers_below_the_modulus),
        cmocka_unit_test(each_flaw_in_pkcs1_padding_is_refused),
        cmocka_unit_test(each_flaw_in_oaep_padding_is_refused),
        cmocka_unit_test(bad_cbc_padding_and_changed_wrappings_are_refused),
        cmocka_unit_test(a_counter_may_reach_its_last_value_but_not_pass_it),
        cmocka_unit_test(ecdsa_refuses_zero_and_numbers_past_the_order),
        cmocka_unit_test(ecdsa_takes_shorter_numbers_of_equal_length),
        cmocka_unit_test(ecdh_takes_each_form_of_a_point_on_the_curve_and_no_other),
        cmocka_unit_test(bad_derivation_parameters_are_refused),
        cmocka_unit_test(hkdf_needs_a_length_that_a_key_can_have),
    };
    return cmocka_run_group_tests(tests, setup_keys, teardown_keys);
}
