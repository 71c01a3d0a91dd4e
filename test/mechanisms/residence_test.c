/* Where secret keys compute on real chips, none of which has SHA-512. */
#include "mechanisms/calls.h"
#include "tcti/tap.h"

#define VALUE sample(0, 32)
#define IN_TPM NUMBER(CKA_HOLDFAST_RESIDENCE, RESIDENCE_TPM)
#define ALLOWING(...) MECHANISMS(CKA_ALLOWED_MECHANISMS, __VA_ARGS__)

static int setup_chip(void **state)
{
    tap_play(*state);
    return setup_logged_in(state);
}

static CK_ULONG residence_of(CK_OBJECT_HANDLE key)
{
    return get_number(fixture.session, key, CKA_HOLDFAST_RESIDENCE);
}

/* The key gives OpenSSL's HMAC, and the traffic shows who computed it. */
static void assert_hmac(CK_OBJECT_HANDLE key, CK_MECHANISM_TYPE type, const char *hash, bool in_tpm)
{
    const struct view message = sample(1, 100);
    struct chunk mac = {0};
    assert_non_null(EVP_Q_mac(NULL, "HMAC", NULL, hash, NULL, VALUE.data, VALUE.size, message.data,
                              message.size, mac.data, sizeof mac.data, &mac.size));
    tap_reset();
    assert_gives(&signing, MECHANISM(type), key, message, VIEW(mac));
    assert_int_equal(tap_count_of(TPM2_CC_HMAC) > 0, in_tpm);
    assert_int_equal(tap_count_of(TPM2_CC_Unseal) > 0, !in_tpm);
    assert_int_equal(residence_of(key), in_tpm ? RESIDENCE_TPM : RESIDENCE_SEALED);
}

static CK_OBJECT_HANDLE key_of(CK_KEY_TYPE type, const CK_ATTRIBUTE *extra, CK_ULONG count)
{
    return new_secret_key(fixture.session, type, VALUE, extra, count);
}

static bool is_in_hardware(CK_MECHANISM_TYPE type)
{
    CK_MECHANISM_INFO info;
    assert_ok(C_GetMechanismInfo(fixture.slot, type, &info));
    return info.flags & CKF_HW;
}

static void a_key_whose_type_names_a_hash_of_the_chip_computes_there(UNUSED void **state)
{
    assert_hmac(key_of(CKK_SHA_1_HMAC, NO_TEMPLATE), CKM_SHA_1_HMAC, "SHA1", true);
    assert_hmac(key_of(CKK_SHA256_HMAC, TEMPLATE(YES(CKA_DERIVE))), CKM_SHA256_HMAC, "SHA256",
                true);
    assert_hmac(key_of(CKK_SHA384_HMAC, NO_TEMPLATE), CKM_SHA384_HMAC, "SHA384", true);
    assert_hmac(key_of(CKK_SHA512_HMAC, NO_TEMPLATE), CKM_SHA512_HMAC, "SHA512", false);
    assert_true(is_in_hardware(CKM_SHA384_HMAC));
    assert_false(is_in_hardware(CKM_SHA512_HMAC));
}

static void a_generic_secret_computes_in_the_chip_if_its_mechanisms_can(UNUSED void **state)
{
    CK_OBJECT_HANDLE key =
        key_of(CKK_GENERIC_SECRET, TEMPLATE(ALLOWING(CKM_SHA256_HMAC, CKM_SHA_1_HMAC_GENERAL)));
    assert_hmac(key, CKM_SHA256_HMAC, "SHA256", true);
    assert_rv(C_SetAttributeValue(fixture.session, key, TEMPLATE(ALLOWING(CKM_SHA512_HMAC))),
              CKR_ATTRIBUTE_READ_ONLY);
    key = key_of(CKK_GENERIC_SECRET, TEMPLATE(ALLOWING(CKM_SHA256_HMAC, CKM_SHA384_HMAC_GENERAL)));
    assert_hmac(key, CKM_SHA256_HMAC, "SHA256", false);
    assert_hmac(key_of(CKK_GENERIC_SECRET, NO_TEMPLATE), CKM_SHA512_HMAC, "SHA512", false);
}

/* HKDF's hash is a parameter, and CKA_DERIVE can be turned on later. */
static void a_key_that_may_come_to_derive_keeps_every_hash(UNUSED void **state)
{
    struct hkdf_parameters hkdf = {CK_TRUE, CK_TRUE, CKM_SHA512, .ulSaltType = CKF_HKDF_SALT_NULL};
    const CK_OBJECT_HANDLE key =
        key_of(CKK_GENERIC_SECRET, TEMPLATE(ALLOWING(CKM_SHA256_HMAC, CKM_HKDF_DERIVE)));
    assert_ok(C_SetAttributeValue(fixture.session, key, TEMPLATE(YES(CKA_DERIVE))));
    assert_ok(try_derive(MECHANISM_WITH(CKM_HKDF_DERIVE, hkdf), key,
                         TEMPLATE(SECRET(CKK_GENERIC_SECRET), NUMBER(CKA_VALUE_LEN, 32)), NULL));
}

static void a_template_that_demands_the_chip_gets_it(UNUSED void **state)
{
    CK_OBJECT_HANDLE key = 0;
    key_of(CKK_SHA256_HMAC, TEMPLATE(IN_TPM, YES(CKA_TOKEN), TEXT(CKA_LABEL, "mac")));
    new_aes_key(fixture.session, 32, TEMPLATE(IN_TPM, YES(CKA_TOKEN), TEXT(CKA_LABEL, "aes")));
    new_ec_pair(fixture.session, P256_PARAMS, TEMPLATE(IN_TPM, YES(CKA_TOKEN)));
    fixture_reload();
    fixture_login();
    assert_int_equal(count_matches(fixture.session, TEMPLATE(IN_TPM)), 3);
    key = only_match(fixture.session, TEMPLATE(TEXT(CKA_LABEL, "mac")));
    assert_hmac(key, CKM_SHA256_HMAC, "SHA256", true);
    assert_rv(C_SetAttributeValue(fixture.session, key, TEMPLATE(IN_TPM)), CKR_ATTRIBUTE_READ_ONLY);

    /* With no demand, this one would stay on the host. */
    key = key_of(CKK_SHA256_HMAC,
                 TEMPLATE(READABLE, NUMBER(CKA_HOLDFAST_RESIDENCE, RESIDENCE_TPM_AND_COPY)));
    assert_int_equal(residence_of(key), RESIDENCE_TPM_AND_COPY);
    assert_ok(C_SetAttributeValue(fixture.session, key, TEMPLATE(NO(CKA_EXTRACTABLE))));
    assert_hmac(key, CKM_SHA256_HMAC, "SHA256", true);
}

static void assert_refused(CK_RV rv, const char *cause)
{
    assert_rv(rv, CKR_TEMPLATE_INCONSISTENT);
    assert_non_null(strstr(failure_cause(rv), cause));
}

#define CREATE(type, value, ...)                                                                  \
    C_CreateObject(fixture.session, TEMPLATE(SECRET(type), BYTES(CKA_VALUE, value), __VA_ARGS__), \
                   &(CK_OBJECT_HANDLE){0})

static void a_demand_that_cannot_be_met_makes_no_key_and_says_why(UNUSED void **state)
{
    CK_OBJECT_HANDLE key = 0;
    assert_refused(CREATE(CKK_GENERIC_SECRET, VALUE, IN_TPM), "CKA_ALLOWED_MECHANISMS");
    assert_refused(CREATE(CKK_SHA384_HMAC, VALUE, IN_TPM), "lacks a hash");
    assert_refused(CREATE(CKK_SHA256_HMAC, sample(0, 65), IN_TPM), "64 bytes");
    assert_refused(CREATE(CKK_HKDF, VALUE, IN_TPM, YES(CKA_DERIVE)), "HKDF");
    assert_refused(CREATE(CKK_SHA256_HMAC, VALUE, IN_TPM, READABLE), "CKA_EXTRACTABLE");
    assert_refused(CREATE(CKK_AES, VALUE, IN_TPM), "AES");
    assert_refused(C_GenerateKey(fixture.session, MECHANISM(CKM_AES_KEY_GEN),
                                 TEMPLATE(IN_TPM, NUMBER(CKA_VALUE_LEN, 16)), &key),
                   "AES");
    assert_rv(CREATE(CKK_AES, VALUE, NUMBER(CKA_HOLDFAST_RESIDENCE, RESIDENCE_SEALED)),
              CKR_ATTRIBUTE_VALUE_INVALID);
    assert_int_equal(count_matches(fixture.session, TEMPLATE(NUMBER(CKA_CLASS, CKO_SECRET_KEY))),
                     0);
}

static void an_unwrapping_key_can_demand_the_chip(UNUSED void **state)
{
    CK_MECHANISM *kwp = MECHANISM(CKM_AES_KEY_WRAP_KWP);
    const CK_OBJECT_HANDLE wrapping =
        key_of(CKK_AES, TEMPLATE(YES(CKA_WRAP), YES(CKA_UNWRAP),
                                 NESTED(CKA_UNWRAP_TEMPLATE, IN_TPM, NO(CKA_EXTRACTABLE))));
    struct chunk wrapped;
    CK_OBJECT_HANDLE key = 0;
    assert_ok(try_wrap(kwp, wrapping, key_of(CKK_GENERIC_SECRET, TEMPLATE(READABLE)), &wrapped));
    assert_refused(
        try_unwrap(kwp, wrapping, VIEW(wrapped), TEMPLATE(SECRET(CKK_GENERIC_SECRET)), NULL),
        "lacks a hash");
    assert_ok(try_unwrap(kwp, wrapping, VIEW(wrapped), TEMPLATE(SECRET(CKK_SHA256_HMAC)), &key));
    assert_hmac(key, CKM_SHA256_HMAC, "SHA256", true);
}

static void a_chip_with_no_hmac_sequences_seals_every_key(UNUSED void **state)
{
    assert_hmac(key_of(CKK_SHA256_HMAC, NO_TEMPLATE), CKM_SHA256_HMAC, "SHA256", false);
    assert_refused(CREATE(CKK_SHA256_HMAC, VALUE, IN_TPM), "no HMAC");
    assert_false(is_in_hardware(CKM_SHA256_HMAC));
}

/* clang-format off */
#define ON_CHIP(test, chip) {#test, test, setup_chip, teardown_module, (void *)(chip)}
/* clang-format on */

int main(void)
{
    const struct CMUnitTest tests[] = {
        ON_CHIP(a_key_whose_type_names_a_hash_of_the_chip_computes_there, "npct75x"),
        ON_CHIP(a_generic_secret_computes_in_the_chip_if_its_mechanisms_can, "amd-ftpm-3"),
        ON_CHIP(a_key_that_may_come_to_derive_keeps_every_hash, "st33"),
        ON_CHIP(a_template_that_demands_the_chip_gets_it, "intel-ptt-600"),
        ON_CHIP(a_demand_that_cannot_be_met_makes_no_key_and_says_why, "slb9670-7.85"),
        ON_CHIP(an_unwrapping_key_can_demand_the_chip, "slb9670-7.85"),
        ON_CHIP(a_chip_with_no_hmac_sequences_seals_every_key, "cr50"),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
