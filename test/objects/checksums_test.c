/* Attributes that follow from a key's value: its public key info, its CRC and its check value. */
#include "objects/samples.h"

static CK_ATTRIBUTE info_of(enum sample sample)
{
    return BYTES(CKA_PUBLIC_KEY_INFO, sample_value(sample, CKA_PUBLIC_KEY_INFO));
}

static bool is_rsa(enum sample sample)
{
    return sample == RSA_PUBLIC || sample == RSA_PRIVATE;
}

static void both_halves_have_the_public_key_info_that_openssl_writes(UNUSED void **state)
{
    EACH_SAMPLE (RSA_PUBLIC, EC_PRIVATE) {
        assert_has(make(CREATED, sample, NO_TEMPLATE), info_of(sample));
        assert_has(make(CREATED, sample, TEMPLATE(EMPTY(CKA_PUBLIC_KEY_INFO))), info_of(sample));
    }
}

static void an_id_that_is_given_for_one_half_serves_both(UNUSED void **state)
{
    CK_ATTRIBUTE for_public[] = {BYTES(CKA_EC_PARAMS, P256_PARAMS), TEXT(CKA_ID, "one")};
    for (CK_ULONG on_public = 0; on_public <= 1; on_public++) {
        struct pair pair;
        assert_ok(C_GenerateKeyPair(fixture.session, MECHANISM(CKM_EC_KEY_PAIR_GEN), for_public,
                                    1 + on_public, &for_public[1], 1 - on_public, &pair.public_key,
                                    &pair.private_key));
        assert_has(pair.public_key, TEXT(CKA_ID, "one"));
        assert_has(pair.private_key, TEXT(CKA_ID, "one"));
    }
}

static void the_private_halfs_mechanisms_are_the_default_for_the_public_half(UNUSED void **state)
{
    CK_ATTRIBUTE hashed = MECHANISMS(CKA_ALLOWED_MECHANISMS, CKM_ECDSA_SHA256);
    CK_ATTRIBUTE bare = MECHANISMS(CKA_ALLOWED_MECHANISMS, CKM_ECDSA);
    CK_ATTRIBUTE for_public[] = {BYTES(CKA_EC_PARAMS, P256_PARAMS), bare};
    struct pair pair;
    for (CK_ULONG on_public = 0; on_public <= 1; on_public++) {
        assert_ok(C_GenerateKeyPair(fixture.session, MECHANISM(CKM_EC_KEY_PAIR_GEN), for_public,
                                    1 + on_public, &hashed, 1, &pair.public_key,
                                    &pair.private_key));
        assert_has(pair.private_key, hashed);
        assert_has(pair.public_key, on_public ? bare : hashed);
    }
    assert_ok(C_GenerateKeyPair(fixture.session, MECHANISM(CKM_EC_KEY_PAIR_GEN), for_public, 2,
                                NO_TEMPLATE, &pair.public_key, &pair.private_key));
    sign_with(fixture.session, MECHANISM(CKM_ECDSA_SHA256), pair.private_key, GENERIC_VALUE);
}

static void the_halves_of_a_new_pair_agree(UNUSED void **state)
{
    static const CK_ATTRIBUTE_TYPE shared[] = {CKA_PUBLIC_KEY_INFO, CKA_PUBLIC_CRC64_VALUE, CKA_ID};
    const struct pair pairs[] = {new_rsa_pair(fixture.session, 2048, NO_TEMPLATE),
                                 new_ec_pair(fixture.session, P256_PARAMS, NO_TEMPLATE)};
    for (size_t i = 0; i < LENGTH(pairs); i++) {
        for (size_t j = 0; j < LENGTH(shared); j++) {
            const struct chunk content = get_bytes(fixture.session, pairs[i].public_key, shared[j]);
            assert_true(content.size >= 8);
            assert_has(pairs[i].private_key, BYTES(shared[j], VIEW(content)));
        }
        assert_key_signs(fixture.session, pairs[i].private_key);
    }
    assert_has(pairs[0].public_key, NUMBER(CKA_MODULUS_BITS, 2048));
    assert_has(pairs[0].private_key, BYTES(CKA_PUBLIC_EXPONENT, view_of("\1\0\1", 3)));
}

static void public_key_info_makes_a_public_key_by_itself(UNUSED void **state)
{
    static const CK_ATTRIBUTE_TYPE numbers[SAMPLES][2] = {
        [RSA_PUBLIC] = {CKA_MODULUS, CKA_PUBLIC_EXPONENT},
        [EC_PUBLIC] = {CKA_EC_PARAMS, CKA_EC_POINT}};
    EACH_SAMPLE (RSA_PUBLIC, EC_PUBLIC) {
        const CK_OBJECT_HANDLE key = new_object(
            fixture.session, TEMPLATE(NUMBER(CKA_CLASS, CKO_PUBLIC_KEY), info_of(sample)));
        assert_has(key, NUMBER(CKA_KEY_TYPE, is_rsa(sample) ? CKK_RSA : CKK_EC));
        const CK_ATTRIBUTE_TYPE *types = numbers[sample];
        for (size_t i = 0; i < 2; i++) {
            assert_has(key, BYTES(types[i], sample_value(sample, types[i])));
            assert_rv(try_make(CREATED, sample, TEMPLATE(info_of(sample), WITHOUT(types[i])), NULL),
                      CKR_TEMPLATE_INCONSISTENT);
        }
        assert_rv(try_make(CREATED, sample, TEMPLATE(info_of(sample)), NULL),
                  CKR_TEMPLATE_INCONSISTENT);

        const CK_ATTRIBUTE other = info_of(is_rsa(sample) ? EC_PUBLIC : RSA_PUBLIC);
        assert_rv(
            try_make(CREATED, sample, TEMPLATE(other, WITHOUT(types[0]), WITHOUT(types[1])), NULL),
            CKR_TEMPLATE_INCONSISTENT);
        assert_rv(try_make(CREATED, sample,
                           TEMPLATE(TEXT(CKA_PUBLIC_KEY_INFO, "junk"), WITHOUT(types[0]),
                                    WITHOUT(types[1])),
                           NULL),
                  CKR_ATTRIBUTE_VALUE_INVALID);
        assert_unchangeable(key, CKR_ATTRIBUTE_READ_ONLY, other);
    }
}

static void public_key_info_is_verified_against_a_private_key(UNUSED void **state)
{
    const struct chunk stranger =
        get_bytes(fixture.session, make(GENERATED, EC_PUBLIC, NO_TEMPLATE), CKA_PUBLIC_KEY_INFO);
    const CK_ATTRIBUTE wrong[] = {BYTES(CKA_PUBLIC_KEY_INFO, VIEW(stranger)),
                                  TEXT(CKA_PUBLIC_KEY_INFO, "junk")};
    EACH_SAMPLE (RSA_PRIVATE, EC_PRIVATE) {
        const CK_OBJECT_HANDLE key = make(CREATED, sample, TEMPLATE(info_of(sample)));
        assert_ok(try_set(key, TEMPLATE(info_of(sample))));
        assert_has(copy_of(key, TEMPLATE(info_of(sample))), info_of(sample));
        assert_has(make(UNWRAPPED, sample, TEMPLATE(info_of(sample))), info_of(sample));
        for (size_t i = 0; i < LENGTH(wrong); i++) {
            assert_rv(try_make(CREATED, sample, &wrong[i], 1, NULL), CKR_ATTRIBUTE_VALUE_INVALID);
            assert_rv(try_make(UNWRAPPED, sample, &wrong[i], 1, NULL), CKR_ATTRIBUTE_VALUE_INVALID);
            assert_unchangeable(key, CKR_ATTRIBUTE_VALUE_INVALID, wrong[i]);
        }
    }
}

/* ECMA-182 as its annex defines it: the remainder of a long division, bit by bit. */
static struct chunk crc_of(struct view message)
{
    uint64_t remainder = 0;
    for (size_t bit = 0; bit < 8 * message.size + 64; bit++) {
        const bool carry = remainder >> 63;
        const unsigned next =
            bit / 8 < message.size ? (unsigned)message.data[bit / 8] >> (7 - bit % 8) & 1U : 0;
        remainder = (remainder << 1 | next) ^ (carry ? 0x42f0e1eba9ea3693 : 0);
    }
    struct chunk crc = {.size = 8};
    write_big_endian(crc.data, crc.size, remainder);
    return crc;
}

static void the_crc_is_computed_when_absent_and_checked_when_given(UNUSED void **state)
{
    assert_memory_equal(crc_of(view_of_string("123456789")).data,
                        "\x6c\x40\xdf\x5f\x0b\x49\x73\x47", 8);
    EACH_SAMPLE (RSA_PUBLIC, EC_PRIVATE) {
        struct chunk crc = crc_of(is_rsa(sample) ? sample_value(RSA_PUBLIC, CKA_MODULUS)
                                                 : sample_value(EC_PUBLIC, CKA_EC_POINT));
        const CK_ATTRIBUTE given = BYTES(CKA_PUBLIC_CRC64_VALUE, VIEW(crc));
        assert_has(make(CREATED, sample, NO_TEMPLATE), given);
        assert_has(make(CREATED, sample, &given, 1), given);
        crc.data[7] ^= 1;
        assert_rv(try_make(CREATED, sample, &given, 1, NULL), CKR_ATTRIBUTE_VALUE_INVALID);
    }
}

static struct chunk check_value_of(enum sample sample, struct view content)
{
    struct chunk result = {.size = 3};
    if (sample != AES_SECRET) {
        assert_true(EVP_Digest(content.data, content.size, result.data, NULL, EVP_sha1(), NULL));
        return result;
    }
    static const uint8_t zeros[16];
    EVP_CIPHER_CTX *cipher = EVP_CIPHER_CTX_new();
    assert_true(EVP_EncryptInit(cipher, EVP_aes_128_ecb(), content.data, NULL) &&
                EVP_EncryptUpdate(cipher, result.data, &(int){0}, zeros, sizeof zeros));
    EVP_CIPHER_CTX_free(cipher);
    return result;
}

static void a_secret_has_a_check_value_however_it_came_to_be(UNUSED void **state)
{
    EACH_SAMPLE (AES_SECRET, GENERIC_SECRET)
        EACH_WAY (sample) {
            const CK_OBJECT_HANDLE key = make(way, sample, TEMPLATE(READABLE, NO(CKA_ENCRYPT)));
            const struct chunk content = get_bytes(fixture.session, key, CKA_VALUE);
            const struct chunk expected = check_value_of(sample, VIEW(content));
            assert_has(key, BYTES(CKA_CHECK_VALUE, VIEW(expected)),
                       NUMBER(CKA_VALUE_LEN, content.size));
            assert_has(copy_of(key, TEMPLATE(YES(CKA_TOKEN), NO(CKA_EXTRACTABLE))),
                       BYTES(CKA_CHECK_VALUE, VIEW(expected)));

            const CK_OBJECT_HANDLE guarded = make(
                way, sample, TEMPLATE(YES(CKA_SENSITIVE), NO(CKA_EXTRACTABLE), NO(CKA_ENCRYPT)));
            assert_int_equal(get_bytes(fixture.session, guarded, CKA_CHECK_VALUE).size, 3);
        }
}

static void a_key_born_in_the_tpm_has_the_check_value_of_its_cipher(UNUSED void **state)
{
    const CK_OBJECT_HANDLE key = make(GENERATED, AES_SECRET, NO_TEMPLATE);
    uint8_t block[16] = {0};
    assert_ok(C_EncryptInit(fixture.session, MECHANISM(CKM_AES_ECB), key));
    assert_ok(C_Encrypt(fixture.session, block, sizeof block, block, &(CK_ULONG){sizeof block}));
    assert_has(key, BYTES(CKA_CHECK_VALUE, view_of(block, 3)));
}

static void a_check_value_that_is_given_must_match(UNUSED void **state)
{
    static const enum sample samples[] = {CERTIFICATE, AES_SECRET, GENERIC_SECRET};
    for (size_t i = 0; i < LENGTH(samples); i++) {
        const enum sample sample = samples[i];
        struct chunk check = check_value_of(sample, sample_value(sample, CKA_VALUE));
        const CK_ATTRIBUTE given = BYTES(CKA_CHECK_VALUE, VIEW(check));
        assert_has(make(CREATED, sample, NO_TEMPLATE), given);
        assert_has(make(CREATED, sample, &given, 1), given);
        if (sample != CERTIFICATE)
            assert_has(make(UNWRAPPED, sample, &given, 1), given);
        check.data[2] ^= 1;
        EACH_WAY (sample)
            assert_rv(try_make(way, sample, &given, 1, NULL), CKR_ATTRIBUTE_VALUE_INVALID);
        if (sample != CERTIFICATE)
            assert_unchangeable(make(CREATED, sample, NO_TEMPLATE), CKR_ATTRIBUTE_VALUE_INVALID,
                                given);
    }
}

static void an_empty_value_suppresses_or_destroys_the_check_value(UNUSED void **state)
{
    EACH_SAMPLE (AES_SECRET, GENERIC_SECRET) {
        EACH_WAY (sample)
            assert_has(make(way, sample, TEMPLATE(EMPTY(CKA_CHECK_VALUE))), EMPTY(CKA_CHECK_VALUE));
        CK_OBJECT_HANDLE key = make(CREATED, sample, TEMPLATE(YES(CKA_TOKEN)));
        const struct chunk check = get_bytes(fixture.session, key, CKA_CHECK_VALUE);
        assert_ok(try_set(key, TEMPLATE(BYTES(CKA_CHECK_VALUE, VIEW(check)))));
        assert_ok(try_set(key, TEMPLATE(EMPTY(CKA_CHECK_VALUE))));
        key = reloaded(key);
        assert_has(key, EMPTY(CKA_CHECK_VALUE));
        assert_has(copy_of(key, NO_TEMPLATE), EMPTY(CKA_CHECK_VALUE));
        /* To accept the right value again would be to confirm a guess at it. */
        assert_unchangeable(key, CKR_ATTRIBUTE_VALUE_INVALID, BYTES(CKA_CHECK_VALUE, VIEW(check)));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        OBJECT_TEST(both_halves_have_the_public_key_info_that_openssl_writes),
        OBJECT_TEST(an_id_that_is_given_for_one_half_serves_both),
        OBJECT_TEST(the_private_halfs_mechanisms_are_the_default_for_the_public_half),
        OBJECT_TEST(the_halves_of_a_new_pair_agree),
        OBJECT_TEST(public_key_info_makes_a_public_key_by_itself),
        OBJECT_TEST(public_key_info_is_verified_against_a_private_key),
        OBJECT_TEST(the_crc_is_computed_when_absent_and_checked_when_given),
        OBJECT_TEST(a_secret_has_a_check_value_however_it_came_to_be),
        OBJECT_TEST(a_key_born_in_the_tpm_has_the_check_value_of_its_cipher),
        OBJECT_TEST(a_check_value_that_is_given_must_match),
        OBJECT_TEST(an_empty_value_suppresses_or_destroys_the_check_value),
    };
    return cmocka_run_group_tests(tests, setup_samples, teardown_module);
}
