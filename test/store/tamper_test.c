/*
 * Edits to the store by one who can write to it and does not know the PIN. The forger knows the
 * format, and mends the checksum.
 */
#include "base/crc64.h"
#include "user.h"

#define NAMED(label) YES(CKA_TOKEN), TEXT(CKA_LABEL, label)
#define KEY_VALUE view_of_string("sixteen byte key")

struct victim {
    const char *label;
    CK_OBJECT_CLASS class;
    CK_MECHANISM_TYPE signs_with;
};

static const struct victim victims[] = {
    {"born in the TPM", CKO_PRIVATE_KEY, CKM_ECDSA},
    {"needs no login", CKO_PRIVATE_KEY, CKM_ECDSA},
    {"re-authenticates", CKO_PRIVATE_KEY, CKM_ECDSA},
    {"has a copy", CKO_PRIVATE_KEY, CKM_ECDSA},
    {"aes", CKO_SECRET_KEY, CKM_AES_CMAC},
    {"readable", CKO_SECRET_KEY, CKM_AES_CMAC},
    {"sealed", CKO_SECRET_KEY, CKM_SHA256_HMAC},
    {"data", CKO_DATA, CKM_SHA256_HMAC},
};

static CK_OBJECT_HANDLE wrapper;

static void make_victims(CK_SESSION_HANDLE session)
{
    new_ec_pair(session, P256_PARAMS, TEMPLATE(NAMED("born in the TPM")));
    new_ec_pair(session, P256_PARAMS, TEMPLATE(NAMED("needs no login"), NO(CKA_PRIVATE)));
    new_ec_pair(session, P256_PARAMS,
                TEMPLATE(NAMED("re-authenticates"), YES(CKA_ALWAYS_AUTHENTICATE)));
    new_ec_pair(session, P256_PARAMS,
                TEMPLATE(NAMED("has a copy"), YES(CKA_EXTRACTABLE), YES(CKA_WRAP_WITH_TRUSTED)));
    new_secret_key(session, CKK_AES, KEY_VALUE,
                   TEMPLATE(NAMED("aes"), MECHANISMS(CKA_ALLOWED_MECHANISMS, CKM_AES_CMAC),
                            NESTED(CKA_UNWRAP_TEMPLATE, YES(CKA_SENSITIVE))));
    new_secret_key(session, CKK_AES, KEY_VALUE, TEMPLATE(NAMED("readable"), YES(CKA_EXTRACTABLE)));
    new_secret_key(session, CKK_GENERIC_SECRET, KEY_VALUE,
                   TEMPLATE(NAMED("sealed"), YES(CKA_DERIVE), YES(CKA_SENSITIVE)));
    new_object(session, TEMPLATE(NAMED("data"), NUMBER(CKA_CLASS, CKO_DATA), YES(CKA_PRIVATE),
                                 BYTES(CKA_VALUE, KEY_VALUE)));
}

static int setup_victims(void **state)
{
    setup_logged_in(state);
    make_victims(fixture.session);
    wrapper = new_secret_key(fixture.session, CKK_AES, KEY_VALUE,
                             TEMPLATE(NAMED("wrapper"), NO(CKA_PRIVATE), YES(CKA_WRAP)));
    assert_ok(store_open(scratch_path("store"), &bench.store));
    assert_ok(store_token_load(bench.store, 1, &bench.token));
    return 0;
}

static int teardown_victims(void **state)
{
    store_close(TAKE(bench.store));
    return teardown_module(state);
}

static bool is_only_a_name(CK_ATTRIBUTE_TYPE type)
{
    return type == CKA_LABEL || type == CKA_ID || type == CKA_SUBJECT || type == CKA_START_DATE ||
           type == CKA_END_DATE || type == CKA_ISSUER || type == CKA_SERIAL_NUMBER;
}

/* As docs/internals/store.md gives it, for an object under the token's own parent. */
static uint64_t checksum_of(const struct object_record *record)
{
    AUTO(bytes) covered = {0};
    assert_ok(bytes_resize(&covered, 1));
    assert_ok(bytes_append_field(&covered, view_of_string(bench.token.serial)));
    assert_ok(bytes_append_field(&covered, VIEW(record->blob.public_area)));
    assert_ok(bytes_append_field(&covered, VIEW(record->blob.private_area)));
    assert_ok(bytes_append_u64(&covered, 0));
    assert_ok(bytes_append_field(&covered, NO_BYTES));
    for (size_t i = 0; i < record->attributes.size; i++)
        if (!is_only_a_name(record->attributes.items[i].type))
            assert_ok(attribute_encode(&record->attributes.items[i], &covered));
    return crc64(VIEW(covered));
}

static void load(const struct victim *victim, struct object_record *out)
{
    const int64_t id = sql("SELECT object FROM attribute WHERE type = 3 AND "
                           "content = CAST('%s' AS BLOB) INTERSECT "
                           "SELECT object FROM attribute WHERE type = 0 AND content = %lu",
                           victim->label, victim->class);
    assert_ok(store_object_load(bench.store, bench.token.id, id, out, NULL));
    assert_int_equal(checksum_of(out), out->checksum);
}

static void forge(struct object_record *record)
{
    record->checksum = checksum_of(record);
    record->revision = sql("SELECT revision FROM object WHERE id = %lld", (long long)record->id);
    assert_ok(store_objects_update(bench.store, &bench.token, &record, 1));
}

static bool signs(CK_OBJECT_HANDLE key, CK_MECHANISM_TYPE mechanism)
{
    uint8_t buffer[64] = {0};
    CK_ULONG size = sizeof buffer;
    const CK_SESSION_HANDLE session = fixture_open_session(0);
    CK_RV rv = C_SignInit(session, MECHANISM(mechanism), key);
    if (rv == CKR_OK) {
        /* Refused for a key that does not re-authenticate, which does no harm. */
        C_Login(session, CKU_CONTEXT_SPECIFIC, PIN(USER_PIN));
        rv = C_Sign(session, buffer, 32, buffer, &size);
    }
    assert_ok(C_CloseSession(session));
    return rv == CKR_OK;
}

static CK_RV wrap(CK_OBJECT_HANDLE key)
{
    uint8_t wrapped[256];
    return C_WrapKey(fixture.session, MECHANISM(CKM_AES_KEY_WRAP_KWP), wrapper, key, wrapped,
                     &(CK_ULONG){sizeof wrapped});
}

/* The first way in which the object gives or uses its secret, or is sealed anew; else NULL. */
static const char *first_use(const struct victim *victim)
{
    CK_OBJECT_HANDLE object = CK_INVALID_HANDLE;
    CK_ULONG found = 0;
    assert_ok(C_FindObjectsInit(fixture.session, TEMPLATE(TEXT(CKA_LABEL, victim->label),
                                                          NUMBER(CKA_CLASS, victim->class))));
    assert_ok(C_FindObjects(fixture.session, &object, 1, &found));
    assert_ok(C_FindObjectsFinal(fixture.session));
    struct chunk content;
    if (found == 0)
        return NULL;
    if (signs(object, victim->signs_with))
        return "signs";
    if (try_get(fixture.session, object, CKA_VALUE, &content) == CKR_OK && content.size > 0)
        return "gives a value";
    if (wrap(object) == CKR_OK)
        return "can be wrapped";
    if (victim->class == CKO_DATA)
        return NULL;
    if (C_SetAttributeValue(fixture.session, object, TEMPLATE(NO(CKA_COPYABLE))) == CKR_OK &&
        signs(object, victim->signs_with))
        return "signs after a change";
    if (C_CopyObject(fixture.session, object, TEMPLATE(NO(CKA_TOKEN)), &object) == CKR_OK)
        return "can be copied";
    return NULL;
}

/* Stores `forged`, tries it, and puts `original` back. */
static void assert_unusable(const struct victim *victim, struct object_record *forged,
                            struct object_record *original, CK_ULONG edit)
{
    forge(forged);
    const char *use = first_use(victim);
    if (use)
        fail_msg("'%s' %s after edit %#lx", victim->label, use, edit);
    forge(original);
}

static void alter(struct attribute *attribute)
{
    if (attribute->content.size == 0)
        assert_ok(bytes_resize(&attribute->content, NUMBER_SIZE));
    else
        attribute->content.data[attribute->content.size - 1] ^= 1;
}

static void edit_each_attribute(const struct victim *victim)
{
    AUTO(object_record) original = {0};
    load(victim, &original);
    assert_true(original.attributes.size >= 8);
    for (size_t i = 0; i < original.attributes.size; i++) {
        const CK_ATTRIBUTE_TYPE type = original.attributes.items[i].type;
        if (is_only_a_name(type))
            continue;
        AUTO(object_record) forged = {0};
        load(victim, &forged);
        alter(&forged.attributes.items[i]);
        assert_unusable(victim, &forged, &original, type);
        attributes_remove(&forged.attributes, type);
        assert_unusable(victim, &forged, &original, type);
    }
    assert_non_null(first_use(victim));
}

static void editing_or_removing_any_security_attribute_breaks_the_object(UNUSED void **state)
{
    for (size_t i = 0; i < LENGTH(victims); i++)
        edit_each_attribute(&victims[i]);
}

static void making_a_key_readable_in_every_attribute_gives_no_value(UNUSED void **state)
{
    for (const struct victim *victim = victims; victim->class != CKO_DATA; victim++) {
        AUTO(object_record) original = {0};
        AUTO(object_record) forged = {0};
        load(victim, &original);
        load(victim, &forged);
        assert_ok(attributes_put_flag(&forged.attributes, CKA_SENSITIVE, false));
        assert_ok(attributes_put_flag(&forged.attributes, CKA_EXTRACTABLE, true));
        assert_ok(attributes_put_flag(&forged.attributes, CKA_WRAP_WITH_TRUSTED, false));
        assert_ok(attributes_put_flag(&forged.attributes, CKA_PRIVATE, false));
        assert_unusable(victim, &forged, &original, CKA_EXTRACTABLE);
    }
}

static void a_value_cannot_be_planted_in_a_private_object(UNUSED void **state)
{
    for (const struct victim *victim = victims; victim < victims + LENGTH(victims); victim++) {
        AUTO(object_record) original = {0};
        AUTO(object_record) forged = {0};
        load(victim, &original);
        load(victim, &forged);
        assert_ok(attributes_put_bytes(&forged.attributes, CKA_VALUE, KEY_VALUE));
        assert_unusable(victim, &forged, &original, CKA_VALUE);
    }
}

enum swap {
    SWAP_PUBLIC = 1 << 0,
    SWAP_PRIVATE = 1 << 1,
    SWAP_ENVELOPES = 1 << 2,
    SWAP_ALL = (1 << 3) - 1,
};

static void take_parts(struct object_record *to, const struct object_record *from, unsigned parts)
{
    if (parts & SWAP_PUBLIC)
        to->blob.public_area = from->blob.public_area;
    if (parts & SWAP_PRIVATE)
        to->blob.private_area = from->blob.private_area;
    if (parts & SWAP_ENVELOPES) {
        assert_ok(bytes_set(&to->sealed_auth, VIEW(from->sealed_auth)));
        assert_ok(bytes_set(&to->sealed_value, VIEW(from->sealed_value)));
    }
}

static void blobs_and_envelopes_from_another_row_break_the_object(UNUSED void **state)
{
    for (size_t i = 0; i < LENGTH(victims); i++) {
        AUTO(object_record) original = {0};
        AUTO(object_record) donor = {0};
        load(&victims[i], &original);
        load(&victims[(i + 1) % LENGTH(victims)], &donor);
        for (unsigned parts = 1; parts <= SWAP_ALL; parts++) {
            AUTO(object_record) forged = {0};
            load(&victims[i], &forged);
            take_parts(&forged, &donor, parts);
            assert_unusable(&victims[i], &forged, &original, parts);
        }
        assert_non_null(first_use(&victims[i]));
    }
}

static void trust_cannot_be_forged_or_borrowed(UNUSED void **state)
{
    const CK_OBJECT_HANDLE trusted =
        new_secret_key(fixture.session, CKK_AES, KEY_VALUE,
                       TEMPLATE(NAMED("trusted"), NO(CKA_PRIVATE), YES(CKA_WRAP)));
    assert_ok(C_Logout(fixture.session));
    assert_ok(C_Login(fixture.session, CKU_SO, PIN(SO_PIN)));
    assert_ok(C_SetAttributeValue(fixture.session, trusted, TEMPLATE(YES(CKA_TRUSTED))));
    assert_ok(C_Logout(fixture.session));
    fixture_login();
    const CK_OBJECT_HANDLE guarded = labelled(CKO_PRIVATE_KEY, "has a copy");

    /* A public key has no envelope to break, so the MAC alone stands in the way. */
    new_rsa_pair(fixture.session, 2048, TEMPLATE(NAMED("forger"), YES(CKA_UNWRAP)));
    const CK_OBJECT_HANDLE secret =
        new_secret_key(fixture.session, CKK_AES, KEY_VALUE,
                       TEMPLATE(YES(CKA_EXTRACTABLE), YES(CKA_WRAP_WITH_TRUSTED)));
    AUTO(object_record) donor = {0};
    AUTO(object_record) forged = {0};
    load(&(struct victim){"trusted", CKO_SECRET_KEY, 0}, &donor);
    load(&(struct victim){"forger", CKO_PUBLIC_KEY, 0}, &forged);
    assert_ok(attributes_put_flag(&forged.attributes, CKA_TRUSTED, true));
    assert_ok(bytes_set(&forged.trust_mac, VIEW(donor.trust_mac)));
    forge(&forged);

    uint8_t wrapped[256];
    CK_ULONG size = sizeof wrapped;
    assert_rv(C_WrapKey(fixture.session, MECHANISM(CKM_RSA_PKCS),
                        labelled(CKO_PUBLIC_KEY, "forger"), secret, wrapped, &size),
              CKR_STORE_DAMAGED);
    size = sizeof wrapped;
    assert_ok(C_WrapKey(fixture.session, MECHANISM(CKM_AES_KEY_WRAP_KWP), trusted, guarded, wrapped,
                        &size));
}

static void a_name_can_be_edited_and_the_key_still_works(UNUSED void **state)
{
    sql("UPDATE attribute SET content = x'01' WHERE type = 0x102");
    for (size_t i = 0; i < LENGTH(victims); i++)
        assert_non_null(first_use(&victims[i]));
}

static void a_token_edited_to_have_no_pin_opens_nothing(UNUSED void **state)
{
    sql("UPDATE token SET guard_kind = %d", GUARD_NONE);
    fixture_reload();
    assert_null(first_use(&victims[0]));
    sql("UPDATE token SET root_public = open_public, root_private = open_private");
    fixture_reload();
    assert_null(first_use(&victims[0]));
}

static void editing_the_counts_buys_no_guess(UNUSED void **state)
{
    assert_ok(C_Logout(fixture.session));
    for (uint32_t i = 0; i < bench.token.authorization.guard.limit; i++) {
        assert_rv(C_Login(fixture.session, CKU_USER, PIN("a wrong PIN")), CKR_PIN_INCORRECT);
        sql("UPDATE token SET user_failures = 0, user_limit = 1000");
    }
    assert_rv(C_Login(fixture.session, CKU_USER, PIN(USER_PIN)), CKR_PIN_LOCKED);
    sql("UPDATE token SET guard_limit = 1000");
    assert_int_not_equal(C_Login(fixture.session, CKU_USER, PIN(USER_PIN)), CKR_OK);
}

static void a_key_moved_to_another_token_is_unusable(UNUSED void **state)
{
    close_module();
    assert_ok(init_token("other", NULL));
    AUTO(object_record) record = {0};
    load(&victims[0], &record);
    assert_ok(store_token_load(bench.store, 2, &bench.token));
    sql("UPDATE object SET token = %lld", (long long)bench.token.id);
    forge(&record);
    assert_true(open_module("other"));
    assert_int_equal(count_labelled(victims[0].label), 1);
    assert_null(first_use(&victims[0]));
}

#define TAMPER_TEST(test) cmocka_unit_test_setup_teardown(test, setup_victims, teardown_victims)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TAMPER_TEST(editing_or_removing_any_security_attribute_breaks_the_object),
        TAMPER_TEST(making_a_key_readable_in_every_attribute_gives_no_value),
        TAMPER_TEST(a_value_cannot_be_planted_in_a_private_object),
        TAMPER_TEST(blobs_and_envelopes_from_another_row_break_the_object),
        TAMPER_TEST(trust_cannot_be_forged_or_borrowed),
        TAMPER_TEST(a_name_can_be_edited_and_the_key_still_works),
        TAMPER_TEST(a_token_edited_to_have_no_pin_opens_nothing),
        TAMPER_TEST(editing_the_counts_buys_no_guess),
        TAMPER_TEST(a_key_moved_to_another_token_is_unusable),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
