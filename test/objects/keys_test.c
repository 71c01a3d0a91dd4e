/* Where a key came from, what it may be used for, and who may trust it. */
#include <openssl/rsa.h>

#include "objects/samples.h"

static void only_a_generated_key_is_local_and_names_its_mechanism(UNUSED void **state)
{
    static const CK_MECHANISM_TYPE generators[SAMPLES] = {
        [RSA_PUBLIC] = CKM_RSA_PKCS_KEY_PAIR_GEN, [RSA_PRIVATE] = CKM_RSA_PKCS_KEY_PAIR_GEN,
        [EC_PUBLIC] = CKM_EC_KEY_PAIR_GEN,        [EC_PRIVATE] = CKM_EC_KEY_PAIR_GEN,
        [AES_SECRET] = CKM_AES_KEY_GEN,           [GENERIC_SECRET] = CKM_GENERIC_SECRET_KEY_GEN};
    EACH_SAMPLE (RSA_PUBLIC, GENERIC_SECRET)
        EACH_WAY (sample) {
            const CK_ATTRIBUTE local = FLAG(CKA_LOCAL, way == GENERATED);
            const CK_ATTRIBUTE mechanism =
                NUMBER(CKA_KEY_GEN_MECHANISM,
                       way == GENERATED ? generators[sample] : CK_UNAVAILABLE_INFORMATION);
            const CK_OBJECT_HANDLE key = make(way, sample, NO_TEMPLATE);
            assert_has(key, local, mechanism);
            assert_has(copy_of(key, TEMPLATE(YES(CKA_TOKEN))), local, mechanism);
        }
}

static void only_a_key_born_guarded_has_always_been_so(UNUSED void **state)
{
    EACH_SAMPLE (EC_PRIVATE, GENERIC_SECRET)
        EACH_WAY (sample) {
            const bool born_here = way == GENERATED;
            const CK_OBJECT_HANDLE guarded =
                make(way, sample, TEMPLATE(YES(CKA_SENSITIVE), NO(CKA_EXTRACTABLE)));
            assert_has(guarded, FLAG(CKA_ALWAYS_SENSITIVE, born_here),
                       FLAG(CKA_NEVER_EXTRACTABLE, born_here));
            assert_has(copy_of(guarded, NO_TEMPLATE), FLAG(CKA_ALWAYS_SENSITIVE, born_here),
                       FLAG(CKA_NEVER_EXTRACTABLE, born_here));

            const CK_OBJECT_HANDLE open = make(way, sample, TEMPLATE(READABLE));
            const CK_OBJECT_HANDLE copy =
                copy_of(open, TEMPLATE(YES(CKA_SENSITIVE), NO(CKA_EXTRACTABLE)));
            assert_ok(try_set(open, TEMPLATE(YES(CKA_SENSITIVE), NO(CKA_EXTRACTABLE))));
            assert_has(open, NO(CKA_ALWAYS_SENSITIVE), NO(CKA_NEVER_EXTRACTABLE));
            assert_has(copy, NO(CKA_ALWAYS_SENSITIVE), NO(CKA_NEVER_EXTRACTABLE));
            assert_rv(try_read(open, CKA_VALUE), CKR_ATTRIBUTE_SENSITIVE);
            assert_rv(try_read(copy, CKA_VALUE), CKR_ATTRIBUTE_SENSITIVE);
        }
}

static void a_key_that_arrives_encrypted_is_extractable_by_default(UNUSED void **state)
{
    EACH_SAMPLE (EC_PRIVATE, GENERIC_SECRET)
        EACH_WAY (sample) {
            const bool arrived = way == UNWRAPPED || way == ENCAPSULATED || way == DECAPSULATED;
            assert_has(make(way, sample, NO_TEMPLATE), YES(CKA_PRIVATE),
                       FLAG(CKA_SENSITIVE, sample == EC_PRIVATE), FLAG(CKA_EXTRACTABLE, arrived));
        }
}

static void a_template_may_repeat_but_not_contradict_its_mechanism(UNUSED void **state)
{
    assert_has(make(GENERATED, AES_SECRET,
                    TEMPLATE(NUMBER(CKA_CLASS, CKO_SECRET_KEY), NUMBER(CKA_KEY_TYPE, CKK_AES))),
               NUMBER(CKA_KEY_TYPE, CKK_AES));
    EACH_SAMPLE (RSA_PUBLIC, GENERIC_SECRET) {
        assert_rv(try_make(GENERATED, sample, TEMPLATE(NUMBER(CKA_CLASS, CKO_DATA)), NULL),
                  CKR_TEMPLATE_INCONSISTENT);
        assert_rv(try_make(GENERATED, sample, TEMPLATE(NUMBER(CKA_KEY_TYPE, CKK_DSA)), NULL),
                  CKR_TEMPLATE_INCONSISTENT);
    }
    assert_has(make(UNWRAPPED, AES_SECRET, TEMPLATE(NUMBER(CKA_VALUE_LEN, 16))),
               NUMBER(CKA_VALUE_LEN, 16));
    assert_rv(try_make(UNWRAPPED, AES_SECRET, TEMPLATE(NUMBER(CKA_VALUE_LEN, 32)), NULL),
              CKR_WRAPPED_KEY_LEN_RANGE);
    assert_rv(try_make(UNWRAPPED, EC_PRIVATE, TEMPLATE(NUMBER(CKA_KEY_TYPE, CKK_RSA)), NULL),
              CKR_TEMPLATE_INCONSISTENT);
}

static void imported_keys_compute_in_the_tpm_as_the_originals_do(UNUSED void **state)
{
    /* RFC 4231, test case 1; and RFC 4493, example 1. */
    const struct chunk hmac =
        chunk_from_hex("b0344c61d8db38535ca8afceaf0bf12b881dc200c9833da726e9376c2e32cff7");
    const struct chunk cmac = chunk_from_hex("bb1d6929e95937287fa37d129b756746");
    for (enum way way = CREATED; way <= UNWRAPPED; way += UNWRAPPED)
        EACH_SAMPLE (RSA_PRIVATE, GENERIC_SECRET) {
            const CK_OBJECT_HANDLE key =
                reloaded(make(way, sample, TEMPLATE(YES(CKA_TOKEN), NO(CKA_EXTRACTABLE))));
            assert_has(key, NUMBER(CKA_HOLDFAST_RESIDENCE, RESIDENCE_TPM),
                       NO(CKA_HOLDFAST_BORN_IN_TPM));
            if (sample <= EC_PRIVATE) {
                assert_has(key,
                           BYTES(CKA_PUBLIC_KEY_INFO, sample_value(sample, CKA_PUBLIC_KEY_INFO)));
                assert_key_signs(fixture.session, key);
            } else {
                const bool aes = sample == AES_SECRET;
                const struct chunk tag =
                    sign_with(fixture.session, MECHANISM(aes ? CKM_AES_CMAC : CKM_SHA256_HMAC), key,
                              view_of_string(aes ? "" : "Hi There"));
                assert_view_equal(VIEW(tag), aes ? VIEW(cmac) : VIEW(hmac));
            }
        }
}

static void the_hosts_copy_of_a_key_goes_when_it_stops_being_extractable(UNUSED void **state)
{
    const CK_OBJECT_HANDLE key =
        make(GENERATED, EC_PRIVATE, TEMPLATE(YES(CKA_TOKEN), YES(CKA_EXTRACTABLE)));
    assert_has(key, NUMBER(CKA_HOLDFAST_RESIDENCE, RESIDENCE_TPM_AND_COPY),
               NO(CKA_HOLDFAST_BORN_IN_TPM));
    assert_ok(try_set(key, TEMPLATE(NO(CKA_EXTRACTABLE))));
    assert_has(key, NUMBER(CKA_HOLDFAST_RESIDENCE, RESIDENCE_TPM), NO(CKA_HOLDFAST_BORN_IN_TPM));
    assert_key_signs(fixture.session, key);

    const CK_OBJECT_HANDLE demanding = make(
        GENERATED, EC_PRIVATE,
        TEMPLATE(YES(CKA_EXTRACTABLE), NUMBER(CKA_HOLDFAST_RESIDENCE, RESIDENCE_TPM_AND_COPY)));
    assert_ok(try_set(demanding, TEMPLATE(NO(CKA_EXTRACTABLE))));
    assert_has(demanding, NUMBER(CKA_HOLDFAST_RESIDENCE, RESIDENCE_TPM));

    const CK_OBJECT_HANDLE secret = make(CREATED, AES_SECRET, TEMPLATE(READABLE));
    assert_has(secret, NUMBER(CKA_HOLDFAST_RESIDENCE, RESIDENCE_HOST));
    assert_has(copy_of(secret, TEMPLATE(YES(CKA_TOKEN))),
               NUMBER(CKA_HOLDFAST_RESIDENCE, RESIDENCE_TPM_AND_COPY), BYTES(CKA_VALUE, AES_VALUE));
    assert_ok(try_set(secret, TEMPLATE(NO(CKA_EXTRACTABLE))));
    assert_has(secret, NUMBER(CKA_HOLDFAST_RESIDENCE, RESIDENCE_TPM));
    assert_has(make(GENERATED, EC_PRIVATE, NO_TEMPLATE), YES(CKA_HOLDFAST_BORN_IN_TPM));
}

static void numbers_that_make_no_key_are_refused(UNUSED void **state)
{
    const struct {
        enum sample sample;
        CK_ATTRIBUTE wrong;
        CK_RV rv;
    } cases[] = {
        {RSA_PUBLIC, TEXT(CKA_MODULUS, "short"), CKR_ATTRIBUTE_VALUE_INVALID},
        {RSA_PUBLIC, TEXT(CKA_PUBLIC_EXPONENT, "\2"), CKR_ATTRIBUTE_VALUE_INVALID},
        {RSA_PRIVATE, TEXT(CKA_PRIVATE_EXPONENT, "another"), CKR_ATTRIBUTE_VALUE_INVALID},
        {RSA_PRIVATE, TEXT(CKA_COEFFICIENT, "another"), CKR_ATTRIBUTE_VALUE_INVALID},
        {EC_PUBLIC, BYTES(CKA_EC_PARAMS, P384_PARAMS), CKR_ATTRIBUTE_VALUE_INVALID},
        {EC_PUBLIC, TEXT(CKA_EC_PARAMS, "\x06\x03\x2b\x65\x70"), CKR_CURVE_NOT_SUPPORTED},
        {EC_PRIVATE, TEXT(CKA_EC_PARAMS, "junk"), CKR_DOMAIN_PARAMS_INVALID},
        {EC_PRIVATE, EMPTY(CKA_VALUE), CKR_ATTRIBUTE_VALUE_INVALID},
        {AES_SECRET, BYTES(CKA_VALUE, GENERIC_VALUE), CKR_ATTRIBUTE_VALUE_INVALID},
        {GENERIC_SECRET, EMPTY(CKA_VALUE), CKR_ATTRIBUTE_VALUE_INVALID},
    };
    for (size_t i = 0; i < LENGTH(cases); i++)
        assert_rv(try_make(CREATED, cases[i].sample, &cases[i].wrong, 1, NULL), cases[i].rv);
}

/* Starts, or for a call with no Init step completes, the use that a flag stands for. */
static CK_RV try_use(CK_ATTRIBUTE_TYPE flag, CK_MECHANISM_TYPE mechanism, CK_OBJECT_HANDLE key)
{
    static const struct {
        CK_ATTRIBUTE_TYPE flag;
        CK_C_SignInit start;
    } starts[] = {{CKA_ENCRYPT, C_EncryptInit},
                  {CKA_DECRYPT, C_DecryptInit},
                  {CKA_SIGN, C_SignInit},
                  {CKA_VERIFY, C_VerifyInit},
                  {CKA_SIGN_RECOVER, C_SignRecoverInit},
                  {CKA_VERIFY_RECOVER, C_VerifyRecoverInit}};
    for (size_t i = 0; i < LENGTH(starts); i++) {
        if (starts[i].flag == flag)
            return starts[i].start(fixture_open_session(0), MECHANISM(mechanism), key);
    }
    if (flag == CKA_WRAP)
        return C_WrapKey(fixture.session, MECHANISM(mechanism), key,
                         make(CREATED, AES_SECRET, TEMPLATE(READABLE)), NULL, &(CK_ULONG){0});
    if (mechanism == CKM_HKDF_DERIVE)
        return try_expand(key, NO_TEMPLATE, NULL);
    const enum way way = flag == CKA_UNWRAP        ? UNWRAPPED
                         : flag == CKA_DERIVE      ? DERIVED
                         : flag == CKA_ENCAPSULATE ? ENCAPSULATED
                                                   : DECAPSULATED;
    return try_make_from(key, way, AES_SECRET, NO_TEMPLATE, NULL);
}

static const struct use {
    enum sample sample;
    CK_ATTRIBUTE_TYPE flag;
    CK_MECHANISM_TYPE mechanism;
} uses[] = {
    {RSA_PUBLIC, CKA_ENCRYPT, CKM_RSA_PKCS},
    {RSA_PUBLIC, CKA_VERIFY, CKM_RSA_PKCS},
    {RSA_PUBLIC, CKA_VERIFY_RECOVER, CKM_RSA_PKCS},
    {RSA_PUBLIC, CKA_WRAP, CKM_RSA_PKCS},
    {RSA_PUBLIC, CKA_ENCAPSULATE, CKM_RSA_PKCS},
    {RSA_PRIVATE, CKA_DECRYPT, CKM_RSA_PKCS},
    {RSA_PRIVATE, CKA_SIGN, CKM_RSA_PKCS},
    {RSA_PRIVATE, CKA_SIGN_RECOVER, CKM_RSA_PKCS},
    {RSA_PRIVATE, CKA_DECAPSULATE, CKM_RSA_PKCS},
    {EC_PUBLIC, CKA_VERIFY, CKM_ECDSA},
    {EC_PRIVATE, CKA_SIGN, CKM_ECDSA},
    {EC_PRIVATE, CKA_DERIVE, CKM_ECDH1_DERIVE},
    {AES_SECRET, CKA_ENCRYPT, CKM_AES_ECB},
    {AES_SECRET, CKA_DECRYPT, CKM_AES_ECB},
    {AES_SECRET, CKA_WRAP, CKM_AES_KEY_WRAP_KWP},
    {AES_SECRET, CKA_UNWRAP, CKM_AES_KEY_WRAP_KWP},
    {GENERIC_SECRET, CKA_SIGN, CKM_SHA256_HMAC},
    {GENERIC_SECRET, CKA_VERIFY, CKM_SHA256_HMAC},
    {GENERIC_SECRET, CKA_DERIVE, CKM_HKDF_DERIVE},
};

static CK_OBJECT_HANDLE key_for(const struct use *use, const CK_ATTRIBUTE *extra, CK_ULONG length)
{
    return use->flag == CKA_UNWRAP ? new_base(UNWRAPPED, extra, length)
                                   : make(CREATED, use->sample, extra, length);
}

static void each_usage_flag_binds(UNUSED void **state)
{
    for (const struct use *use = uses; use < uses + LENGTH(uses); use++) {
        const CK_OBJECT_HANDLE key = key_for(use, TEMPLATE(NO(use->flag)));
        assert_rv(try_use(use->flag, use->mechanism, key), CKR_KEY_FUNCTION_NOT_PERMITTED);
        assert_ok(try_set(key, TEMPLATE(YES(use->flag))));
        assert_ok(try_use(use->flag, use->mechanism, key));
    }
}

static void the_allowed_mechanisms_bind_and_cannot_change(UNUSED void **state)
{
    for (const struct use *use = uses; use < uses + LENGTH(uses); use++) {
        const CK_ATTRIBUTE allowed =
            MECHANISMS(CKA_ALLOWED_MECHANISMS, CKM_AES_CTR, use->mechanism);
        const CK_OBJECT_HANDLE able = key_for(use, TEMPLATE(YES(use->flag), allowed));
        assert_has(able, allowed);
        assert_ok(try_use(use->flag, use->mechanism, able));

        const CK_OBJECT_HANDLE unable =
            key_for(use, TEMPLATE(YES(use->flag), MECHANISMS(CKA_ALLOWED_MECHANISMS, CKM_AES_CTR)));
        assert_unchangeable(unable, CKR_ATTRIBUTE_READ_ONLY, allowed);
        assert_unchangeable(unable, CKR_ATTRIBUTE_READ_ONLY, EMPTY(CKA_ALLOWED_MECHANISMS));
        assert_rv(try_use(use->flag, use->mechanism, copy_of(unable, NO_TEMPLATE)),
                  CKR_MECHANISM_INVALID);
    }
}

static void with_no_list_a_key_reports_the_mechanisms_that_suit_it(UNUSED void **state)
{
    for (const struct use *use = uses; use < uses + LENGTH(uses); use++) {
        const struct chunk list = get_bytes(fixture.session, key_for(use, TEMPLATE(YES(use->flag))),
                                            CKA_ALLOWED_MECHANISMS);
        const CK_MECHANISM_TYPE unsuited = use->sample >= AES_SECRET ? CKM_ECDSA : CKM_AES_CTR;
        assert_non_null(memmem(list.data, list.size, &use->mechanism, sizeof use->mechanism));
        assert_null(memmem(list.data, list.size, &unsuited, sizeof unsuited));
    }
}

static void dates_subjects_and_ids_restrict_nothing(UNUSED void **state)
{
    make(CREATED, EC_PUBLIC, TEMPLATE(TEXT(CKA_ID, "one"), TEXT(CKA_SUBJECT, "one")));
    make(CREATED, RSA_PUBLIC, TEMPLATE(TEXT(CKA_ID, "two")));
    assert_key_signs(fixture.session, make(CREATED, EC_PRIVATE,
                                           TEMPLATE(TEXT(CKA_ID, "two"), TEXT(CKA_SUBJECT, "two"),
                                                    TEXT(CKA_END_DATE, "19990101"))));
}

static void only_an_extractable_key_is_wrapped(UNUSED void **state)
{
    const CK_OBJECT_HANDLE wrapper = new_base(UNWRAPPED, NO_TEMPLATE);
    EACH_SAMPLE (RSA_PRIVATE, GENERIC_SECRET) {
        const CK_OBJECT_HANDLE key =
            make(CREATED, sample, TEMPLATE(YES(CKA_SENSITIVE), YES(CKA_EXTRACTABLE)));
        assert_ok(try_wrapping(wrapper, key, NULL));
        assert_ok(try_set(key, TEMPLATE(NO(CKA_EXTRACTABLE))));
        assert_rv(try_wrapping(wrapper, key, NULL), CKR_KEY_UNEXTRACTABLE);
    }
}

static void only_the_officer_grants_trust(UNUSED void **state)
{
    static const enum sample samples[] = {CERTIFICATE, RSA_PUBLIC, AES_SECRET};
    EACH_WAY (AES_SECRET)
        assert_rv(try_make(way, AES_SECRET, TEMPLATE(YES(CKA_TRUSTED)), NULL),
                  CKR_ATTRIBUTE_READ_ONLY);
    for (size_t i = 0; i < LENGTH(samples); i++) {
        const CK_OBJECT_HANDLE object =
            make(CREATED, samples[i], TEMPLATE(YES(CKA_TOKEN), NO(CKA_PRIVATE), NO(CKA_TRUSTED)));
        assert_rv(try_make(CREATED, samples[i], TEMPLATE(YES(CKA_TRUSTED)), NULL),
                  CKR_ATTRIBUTE_READ_ONLY);
        assert_unchangeable(object, CKR_ATTRIBUTE_READ_ONLY, YES(CKA_TRUSTED));
        become(CKU_SO);
        assert_has(make(CREATED, samples[i], TEMPLATE(NO(CKA_PRIVATE), YES(CKA_TRUSTED))),
                   YES(CKA_TRUSTED));
        assert_ok(try_set(object, TEMPLATE(YES(CKA_TRUSTED))));
        assert_has(reloaded(object), YES(CKA_TRUSTED));
    }
}

static void the_user_cannot_change_what_the_officer_trusted(UNUSED void **state)
{
    become(CKU_SO);
    const CK_OBJECT_HANDLE certificate = make(CREATED, CERTIFICATE, TEMPLATE(YES(CKA_TRUSTED)));
    const CK_OBJECT_HANDLE key = new_base(UNWRAPPED, TEMPLATE(YES(CKA_TRUSTED), NO(CKA_DECRYPT)));
    become(CKU_USER);
    assert_rv(try_set(certificate, TEMPLATE(TEXT(CKA_ID, "new"))), CKR_ATTRIBUTE_READ_ONLY);
    assert_unchangeable(key, CKR_ATTRIBUTE_READ_ONLY, YES(CKA_DECRYPT));

    /* Nor by way of a copy without the trust, which would decrypt what the original wraps. */
    assert_rv(try_copy(key, TEMPLATE(NO(CKA_TRUSTED), YES(CKA_DECRYPT)), NULL),
              CKR_ATTRIBUTE_READ_ONLY);
    assert_unchangeable(key, CKR_ATTRIBUTE_READ_ONLY, NO(CKA_TRUSTED));
    assert_unchangeable(copy_of(key, NO_TEMPLATE), CKR_ATTRIBUTE_READ_ONLY, YES(CKA_DECRYPT));
}

static void wrap_with_trusted_admits_only_a_trusted_wrapping_key(UNUSED void **state)
{
    become(CKU_SO);
    const CK_OBJECT_HANDLE trusted =
        reloaded(new_base(UNWRAPPED, TEMPLATE(YES(CKA_TOKEN), YES(CKA_TRUSTED))));
    const CK_OBJECT_HANDLE ordinary = new_base(UNWRAPPED, NO_TEMPLATE);
    EACH_SAMPLE (EC_PRIVATE, GENERIC_SECRET) {
        const CK_OBJECT_HANDLE key =
            make(CREATED, sample, TEMPLATE(YES(CKA_EXTRACTABLE), YES(CKA_WRAP_WITH_TRUSTED)));
        assert_rv(try_wrapping(ordinary, key, NULL), CKR_KEY_NOT_WRAPPABLE);
        assert_ok(try_wrapping(trusted, key, NULL));
    }
}

static void a_key_derived_from_a_guarded_secret_is_guarded_too(UNUSED void **state)
{
    const CK_OBJECT_HANDLE base =
        make(GENERATED, GENERIC_SECRET, TEMPLATE(YES(CKA_DERIVE), YES(CKA_SENSITIVE)));
    CK_OBJECT_HANDLE key = CK_INVALID_HANDLE;
    assert_ok(try_expand(base, NO_TEMPLATE, &key));
    assert_has(key, YES(CKA_SENSITIVE), NO(CKA_EXTRACTABLE), YES(CKA_ALWAYS_SENSITIVE),
               YES(CKA_NEVER_EXTRACTABLE), NO(CKA_LOCAL));
    assert_rv(try_expand(base, TEMPLATE(NO(CKA_SENSITIVE)), NULL), CKR_TEMPLATE_INCONSISTENT);
    assert_rv(try_expand(base, TEMPLATE(YES(CKA_EXTRACTABLE)), NULL), CKR_TEMPLATE_INCONSISTENT);
}

static EVP_PKEY *unusual_rsa_key(int bits, const char *exponent)
{
    EVP_PKEY_CTX *maker = EVP_PKEY_CTX_new_from_name(NULL, "RSA", NULL);
    EVP_PKEY *key = NULL;
    BIGNUM *number = NULL;
    assert_true(BN_hex2bn(&number, exponent) && EVP_PKEY_keygen_init(maker) &&
                EVP_PKEY_CTX_set_rsa_keygen_bits(maker, bits) &&
                EVP_PKEY_CTX_set1_rsa_keygen_pubexp(maker, number) &&
                EVP_PKEY_generate(maker, &key));
    BN_free(number);
    EVP_PKEY_CTX_free(maker);
    return key;
}

static struct chunk rsa_number(const EVP_PKEY *key, const char *name)
{
    BIGNUM *number = NULL;
    struct chunk digits;
    assert_true(EVP_PKEY_get_bn_param(key, name, &number));
    digits.size = (size_t)BN_bn2bin(number, digits.data);
    BN_free(number);
    return digits;
}

/* Someone who is told that a key was imported may well delete the original. */
static void an_unusual_rsa_key_is_refused_or_else_works(UNUSED void **state)
{
    static const struct {
        int bits;
        const char *exponent;
    } shapes[] = {{2048, "3"}, {2048, "23"}, {2048, "100000001"}, {2047, "10001"}};
    for (size_t i = 0; i < LENGTH(shapes); i++) {
        EVP_PKEY *original = unusual_rsa_key(shapes[i].bits, shapes[i].exponent);
        const struct chunk n = rsa_number(original, "n");
        const struct chunk e = rsa_number(original, "e");
        const struct chunk d = rsa_number(original, "d");
        CK_OBJECT_HANDLE key = CK_INVALID_HANDLE;
        const CK_RV rv =
            try_make(CREATED, RSA_PRIVATE,
                     TEMPLATE(BYTES(CKA_MODULUS, VIEW(n)), BYTES(CKA_PUBLIC_EXPONENT, VIEW(e)),
                              BYTES(CKA_PRIVATE_EXPONENT, VIEW(d))),
                     &key);
        if (rv == CKR_OK) {
            const struct chunk signature =
                sign_with(fixture.session, MECHANISM(CKM_SHA256_RSA_PKCS), key, AES_VALUE);
            assert_true(openssl_verifies(original, "SHA256", AES_VALUE, VIEW(signature)));
        } else if (rv != CKR_KEY_SIZE_RANGE) {
            assert_rv(rv, CKR_ATTRIBUTE_VALUE_INVALID);
        }
        EVP_PKEY_free(original);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        OBJECT_TEST(only_a_generated_key_is_local_and_names_its_mechanism),
        OBJECT_TEST(only_a_key_born_guarded_has_always_been_so),
        OBJECT_TEST(a_key_that_arrives_encrypted_is_extractable_by_default),
        OBJECT_TEST(a_template_may_repeat_but_not_contradict_its_mechanism),
        OBJECT_TEST(imported_keys_compute_in_the_tpm_as_the_originals_do),
        OBJECT_TEST(the_hosts_copy_of_a_key_goes_when_it_stops_being_extractable),
        OBJECT_TEST(numbers_that_make_no_key_are_refused),
        OBJECT_TEST(each_usage_flag_binds),
        OBJECT_TEST(the_allowed_mechanisms_bind_and_cannot_change),
        OBJECT_TEST(with_no_list_a_key_reports_the_mechanisms_that_suit_it),
        OBJECT_TEST(dates_subjects_and_ids_restrict_nothing),
        OBJECT_TEST(only_an_extractable_key_is_wrapped),
        OBJECT_TEST(only_the_officer_grants_trust),
        OBJECT_TEST(the_user_cannot_change_what_the_officer_trusted),
        OBJECT_TEST(wrap_with_trusted_admits_only_a_trusted_wrapping_key),
        OBJECT_TEST(a_key_derived_from_a_guarded_secret_is_guarded_too),
        OBJECT_TEST(an_unusual_rsa_key_is_refused_or_else_works),
    };
    return cmocka_run_group_tests(tests, setup_samples, teardown_module);
}
