/* The standard's attribute tables and their footnotes, row by row, on every kind of object. */
#include "objects/samples.h"

enum {
    DATA_OBJECT = 1 << DATA,
    CERT = 1 << CERTIFICATE,
    RSA_PUB = 1 << RSA_PUBLIC,
    EC_PUB = 1 << EC_PUBLIC,
    RSA_PRIV = 1 << RSA_PRIVATE,
    EC_PRIV = 1 << EC_PRIVATE,
    SECRET = 1 << AES_SECRET | 1 << GENERIC_SECRET,
    PUBLIC = RSA_PUB | EC_PUB,
    PRIVATE = RSA_PRIV | EC_PRIV,
    KEY = PUBLIC | PRIVATE | SECRET,
    ALL = KEY | CERT | DATA_OBJECT,
    RSA_KEY = RSA_PUB | RSA_PRIV,
    AES = 1 << AES_SECRET,
};

/* The footnotes by their numbers, and what the text adds. */
enum {
    F1 = 1 << 1,
    F2 = 1 << 2,
    F3 = 1 << 3,
    F4 = 1 << 4,
    F5 = 1 << 5,
    F6 = 1 << 6,
    F7 = 1 << 7,
    F8 = 1 << 8,
    F11 = 1 << 11,
    F12 = 1 << 12,
    IN_COPY = 1 << 16,   /* changes in a copy only */
    COMPUTED = 1 << 17,  /* has no default, for it follows from other attributes */
    ELSEWHERE = 1 << 18, /* another file tests how it changes */
    TOKENS = F2 | F4 | F6 | COMPUTED,
};

enum form {
    BOOLEAN,
    ULONG,
    STRING,
    DATE,
    ARRAY
};

/* `initial` is a number's default; for a flag, the samples on which it defaults to true. */
static const struct row {
    CK_ATTRIBUTE_TYPE type;
    unsigned samples;
    enum form form;
    unsigned notes;
    CK_ULONG initial;
} rows[] = {
    {CKA_CLASS, ALL, ULONG, F1, 0},
    {CKA_UNIQUE_ID, ALL, STRING, TOKENS, 0},

    {CKA_TOKEN, ALL, BOOLEAN, IN_COPY, 0},
    {CKA_PRIVATE, ALL, BOOLEAN, IN_COPY | F11, PRIVATE | SECRET},
    {CKA_MODIFIABLE, ALL, BOOLEAN, IN_COPY, ALL},
    {CKA_LABEL, ALL, STRING, F8, 0},
    {CKA_COPYABLE, ALL, BOOLEAN, ELSEWHERE, ALL},
    {CKA_DESTROYABLE, ALL, BOOLEAN, IN_COPY, ALL},

    {CKA_APPLICATION, DATA_OBJECT, STRING, ELSEWHERE, 0},
    {CKA_OBJECT_ID, DATA_OBJECT, STRING, ELSEWHERE, 0},
    {CKA_VALUE, DATA_OBJECT, STRING, ELSEWHERE, 0},

    {CKA_CERTIFICATE_TYPE, CERT, ULONG, F1, 0},
    {CKA_TRUSTED, CERT | PUBLIC | SECRET, BOOLEAN, ELSEWHERE, 0},
    {CKA_CERTIFICATE_CATEGORY, CERT, ULONG, 0, 0},
    {CKA_CHECK_VALUE, CERT | SECRET, STRING, COMPUTED | ELSEWHERE, 0},
    {CKA_START_DATE, CERT, DATE, 0, 0},
    {CKA_END_DATE, CERT, DATE, 0, 0},
    {CKA_PUBLIC_KEY_INFO, CERT, STRING, 0, 0},
    {CKA_SUBJECT, CERT, STRING, F1, 0},
    {CKA_ID, CERT, STRING, F8, 0},
    {CKA_ISSUER, CERT, STRING, F8, 0},
    {CKA_SERIAL_NUMBER, CERT, STRING, F8, 0},
    {CKA_VALUE, CERT, STRING, F1, 0},
    {CKA_URL, CERT, STRING, 0, 0},
    {CKA_HASH_OF_SUBJECT_PUBLIC_KEY, CERT, STRING, 0, 0},
    {CKA_HASH_OF_ISSUER_PUBLIC_KEY, CERT, STRING, 0, 0},
    {CKA_JAVA_MIDP_SECURITY_DOMAIN, CERT, ULONG, 0, 0},
    {CKA_NAME_HASH_ALGORITHM, CERT, ULONG, 0, CKM_SHA_1},

    {CKA_KEY_TYPE, KEY, ULONG, F1 | F5, 0},
    {CKA_ID, PUBLIC | PRIVATE, STRING, F8 | COMPUTED, 0},
    {CKA_ID, SECRET, STRING, F8, 0},
    {CKA_START_DATE, KEY, DATE, F8, 0},
    {CKA_END_DATE, KEY, DATE, F8, 0},
    {CKA_DERIVE, KEY, BOOLEAN, F8, 0},
    {CKA_LOCAL, KEY, BOOLEAN, TOKENS, 0},
    {CKA_KEY_GEN_MECHANISM, KEY, ULONG, TOKENS, 0},
    {CKA_ALLOWED_MECHANISMS, KEY, ARRAY, COMPUTED | ELSEWHERE, 0},
    {CKA_OBJECT_VALIDATION_FLAGS, KEY, ULONG, F2 | F4 | F6, 0},

    {CKA_SUBJECT, PUBLIC | PRIVATE, STRING, F8, 0},
    {CKA_PUBLIC_KEY_INFO, PUBLIC | PRIVATE, STRING, COMPUTED | ELSEWHERE, 0},
    {CKA_PUBLIC_CRC64_VALUE, PUBLIC | PRIVATE, STRING, F4 | COMPUTED, 0},
    {CKA_ENCRYPT, PUBLIC | SECRET, BOOLEAN, F8, RSA_KEY | AES},
    {CKA_VERIFY, PUBLIC | SECRET, BOOLEAN, F8, KEY},
    {CKA_VERIFY_RECOVER, PUBLIC, BOOLEAN, F8, RSA_KEY},
    {CKA_WRAP, PUBLIC | SECRET, BOOLEAN, F8, 0},
    {CKA_ENCAPSULATE, PUBLIC, BOOLEAN, F8, 0},
    {CKA_WRAP_TEMPLATE, PUBLIC | SECRET, ARRAY, ELSEWHERE, 0},
    {CKA_ENCAPSULATE_TEMPLATE, PUBLIC, ARRAY, ELSEWHERE, 0},

    {CKA_SENSITIVE, PRIVATE | SECRET, BOOLEAN, F8 | F11, PRIVATE},
    {CKA_DECRYPT, PRIVATE | SECRET, BOOLEAN, F8, RSA_KEY | AES},
    {CKA_SIGN, PRIVATE | SECRET, BOOLEAN, F8, KEY},
    {CKA_SIGN_RECOVER, PRIVATE, BOOLEAN, F8, RSA_KEY},
    {CKA_UNWRAP, PRIVATE | SECRET, BOOLEAN, F8, 0},
    {CKA_DECAPSULATE, PRIVATE, BOOLEAN, F8, 0},
    {CKA_EXTRACTABLE, PRIVATE | SECRET, BOOLEAN, F8 | F12, 0},
    {CKA_ALWAYS_SENSITIVE, PRIVATE | SECRET, BOOLEAN, TOKENS, 0},
    {CKA_NEVER_EXTRACTABLE, PRIVATE | SECRET, BOOLEAN, TOKENS, 0},
    {CKA_WRAP_WITH_TRUSTED, PRIVATE | SECRET, BOOLEAN, F8 | F11, 0},
    {CKA_UNWRAP_TEMPLATE, PRIVATE | SECRET, ARRAY, ELSEWHERE, 0},
    {CKA_DERIVE_TEMPLATE, PRIVATE | SECRET, ARRAY, ELSEWHERE, 0},
    {CKA_DECAPSULATE_TEMPLATE, PRIVATE, ARRAY, ELSEWHERE, 0},
    {CKA_ALWAYS_AUTHENTICATE, PRIVATE, BOOLEAN, 0, 0},
    {CKA_SECONDARY_AUTH, PRIVATE, BOOLEAN, 0, 0},
    {CKA_AUTH_PIN_FLAGS, PRIVATE, ULONG, F2 | F4 | F6, 0},

    {CKA_MODULUS, RSA_KEY, STRING, F1 | F4 | F6, 0},
    {CKA_MODULUS_BITS, RSA_PUB, ULONG, F2 | F3 | COMPUTED, 0},
    {CKA_PUBLIC_EXPONENT, RSA_PUB, STRING, F1, 0},
    {CKA_PUBLIC_EXPONENT, RSA_PRIV, STRING, F1 | F4 | F6, 0},
    {CKA_PRIVATE_EXPONENT, RSA_PRIV, STRING, F1 | F4 | F6 | F7, 0},
    {CKA_PRIME_1, RSA_PRIV, STRING, F4 | F6 | F7, 0},
    {CKA_PRIME_2, RSA_PRIV, STRING, F4 | F6 | F7, 0},
    {CKA_EXPONENT_1, RSA_PRIV, STRING, F4 | F6 | F7, 0},
    {CKA_EXPONENT_2, RSA_PRIV, STRING, F4 | F6 | F7, 0},
    {CKA_COEFFICIENT, RSA_PRIV, STRING, F4 | F6 | F7, 0},
    {CKA_EC_PARAMS, EC_PUB, STRING, F1 | F3, 0},
    {CKA_EC_POINT, EC_PUB, STRING, F1 | F4, 0},
    {CKA_EC_PARAMS, EC_PRIV, STRING, F1 | F4 | F6, 0},
    {CKA_VALUE, EC_PRIV | SECRET, STRING, F1 | F4 | F6 | F7, 0},
    {CKA_VALUE_LEN, SECRET, ULONG, F2 | F3 | COMPUTED, 0},

    /* Beyond the standard. */

    {CKA_HOLDFAST_RESIDENCE, PRIVATE | SECRET, ULONG, COMPUTED, 0},
    {CKA_HOLDFAST_BORN_IN_TPM, PRIVATE | SECRET, BOOLEAN, TOKENS, 0},
    {CKA_HOLDFAST_TPM_WANTS_PIN, PRIVATE | SECRET, BOOLEAN, TOKENS, 0},
};

#define EACH_ROW(sample)                                                 \
    for (const struct row *row = rows; row < rows + LENGTH(rows); row++) \
        if ((row->samples >> (sample)) % 2 == 1)

/* Says which row and sample a failure is about. */
#define assert_row(call, expected)                                                \
    do {                                                                          \
        const CK_RV answer = (call);                                              \
        if (answer != (expected))                                                 \
            print_error("attribute %#lx of sample %d\n", row->type, (int)sample); \
        expect_result(answer, (expected), #call, __FILE__, __LINE__);             \
    } while (0)

static CK_ATTRIBUTE flag_of(CK_ATTRIBUTE_TYPE type, bool flag)
{
    static const CK_BBOOL flags[] = {CK_FALSE, CK_TRUE};
    return BYTES(type, view_of(&flags[flag], sizeof flags[0]));
}

static bool default_flag(const struct row *row, enum sample sample)
{
    return row->initial >> sample & 1;
}

/* A well-formed value that the sample does not have. */
static CK_ATTRIBUTE other_value(const struct row *row, enum sample sample)
{
    static const CK_ULONG numbers[] = {1, 2};
    switch (row->form) {
    case BOOLEAN:
        return flag_of(row->type, !default_flag(row, sample));
    case ULONG:
        return BYTES(row->type,
                     view_of(&numbers[row->type == CKA_CLASS ? sample == CERTIFICATE
                                                             : row->type == CKA_HOLDFAST_RESIDENCE],
                             sizeof numbers[0]));
    case ARRAY:
        return EMPTY(row->type);
    default:
        return TEXT(row->type, "20301231");
    }
}

static bool belongs(CK_ATTRIBUTE_TYPE type, enum sample sample)
{
    EACH_ROW (sample) {
        if (row->type == type)
            return true;
    }
    return false;
}

static void each_attribute_is_on_its_own_classes_and_no_other(UNUSED void **state)
{
    EACH_SAMPLE (DATA, GENERIC_SECRET) {
        const CK_OBJECT_HANDLE object = make(CREATED, sample, NO_TEMPLATE);
        EACH_ROW (sample)
            assert_row(try_read(object, row->type),
                       row->notes & F7 ? CKR_ATTRIBUTE_SENSITIVE : CKR_OK);
        for (const struct row *row = rows; row < rows + LENGTH(rows); row++) {
            if (belongs(row->type, sample))
                continue;
            CK_ATTRIBUTE foreign = other_value(row, sample);
            assert_row(try_read(object, row->type), CKR_ATTRIBUTE_TYPE_INVALID);
            assert_row(try_make(CREATED, sample, &foreign, 1, NULL), CKR_TEMPLATE_INCONSISTENT);
            assert_row(try_set(object, &foreign, 1), CKR_TEMPLATE_INCONSISTENT);
        }
    }
}

static void each_attribute_has_its_default(UNUSED void **state)
{
    EACH_SAMPLE (DATA, GENERIC_SECRET) {
        const CK_OBJECT_HANDLE object = make(CREATED, sample, NO_TEMPLATE);
        EACH_ROW (sample) {
            if (row->notes & (F1 | F7 | COMPUTED))
                continue;
            if (row->form == BOOLEAN)
                assert_has(object, FLAG(row->type, default_flag(row, sample)));
            else if (row->form == ULONG)
                assert_has(object, NUMBER(row->type, row->initial));
            else
                assert_has(object, EMPTY(row->type));
        }
    }
}

static void what_must_be_given_is_missed(UNUSED void **state)
{
    static const unsigned footnotes[WAYS] = {[CREATED] = F1, [GENERATED] = F3, [UNWRAPPED] = F5};
    EACH_SAMPLE (DATA, GENERIC_SECRET)
        EACH_WAY (sample)
            EACH_ROW (sample) {
                if (row->notes & footnotes[way])
                    assert_row(try_make(way, sample, TEMPLATE(WITHOUT(row->type)), NULL),
                               CKR_TEMPLATE_INCOMPLETE);
            }
}

static void what_must_not_be_given_is_refused(UNUSED void **state)
{
    static const unsigned footnotes[WAYS] = {F2, F4, F6, F6, F6, F6};
    EACH_SAMPLE (DATA, GENERIC_SECRET)
        EACH_WAY (sample)
            EACH_ROW (sample) {
                const bool never_given = (row->notes & (F2 | F4 | F6)) == (F2 | F4 | F6);
                if (row->notes & footnotes[way])
                    assert_row(try_make(way, sample, TEMPLATE(other_value(row, sample)), NULL),
                               never_given ? CKR_ATTRIBUTE_READ_ONLY : CKR_TEMPLATE_INCONSISTENT);
            }
}

static void
secret_parts_are_read_only_from_an_extractable_key_that_is_not_sensitive(UNUSED void **state)
{
    EACH_SAMPLE (RSA_PRIVATE, GENERIC_SECRET) {
        for (int flags = 0; flags < 8; flags++) {
            const bool sensitive = flags & 1;
            const bool extractable = flags & 2;
            const CK_OBJECT_HANDLE key =
                make(CREATED, sample,
                     TEMPLATE(FLAG(CKA_SENSITIVE, sensitive), FLAG(CKA_EXTRACTABLE, extractable),
                              FLAG(CKA_TOKEN, flags > 3)));
            EACH_ROW (sample) {
                if (!(row->notes & F7))
                    continue;
                CK_ATTRIBUTE part = BYTES(row->type, sample_value(sample, row->type));
                const bool readable = extractable && !sensitive;
                assert_int_equal(count_matches(fixture.session, &part, 1), readable);
                if (readable)
                    assert_has(key, part);
                else
                    assert_row(try_read(key, row->type), CKR_ATTRIBUTE_SENSITIVE);
            }
            assert_ok(C_DestroyObject(fixture.session, key));
        }
    }
}

static void modifiable_attributes_change_in_place_and_in_a_copy(UNUSED void **state)
{
    EACH_SAMPLE (DATA, GENERIC_SECRET) {
        const CK_OBJECT_HANDLE object = make(CREATED, sample, TEMPLATE(YES(CKA_TOKEN)));
        struct list changes = {0};
        EACH_ROW (sample) {
            if (!(row->notes & F8) || row->notes & (F11 | F12))
                continue;
            CK_ATTRIBUTE change = other_value(row, sample);
            assert_has(copy_of(object, TEMPLATE(change, NO(CKA_TOKEN))), change);
            assert_row(try_set(object, &change, 1), CKR_OK);
            assert_has(object, change);
            list_override(&changes, &change, 1);
        }
        expect_attributes(reloaded(object), changes.items, changes.length, __FILE__, __LINE__);
    }
}

static void other_attributes_are_read_only(UNUSED void **state)
{
    EACH_SAMPLE (DATA, GENERIC_SECRET) {
        const CK_OBJECT_HANDLE object = make(CREATED, sample, NO_TEMPLATE);
        EACH_ROW (sample) {
            if (row->notes & (F8 | ELSEWHERE))
                continue;
            CK_ATTRIBUTE change = other_value(row, sample);
            assert_row(try_set(object, &change, 1), CKR_ATTRIBUTE_READ_ONLY);
            const bool latched = row->notes & F11 && default_flag(row, sample);
            assert_row(try_copy(object, &change, 1, NULL),
                       row->notes & IN_COPY && !latched ? CKR_OK : CKR_ATTRIBUTE_READ_ONLY);
        }
    }
}

static void one_way_flags_latch_in_place_and_in_a_copy(UNUSED void **state)
{
    EACH_SAMPLE (RSA_PRIVATE, GENERIC_SECRET)
        EACH_ROW (sample) {
            if (!(row->notes & F8) || !(row->notes & (F11 | F12)))
                continue;
            const CK_ATTRIBUTE open = flag_of(row->type, row->notes & F12);
            const CK_ATTRIBUTE shut = flag_of(row->type, row->notes & F11);
            CK_OBJECT_HANDLE key = make(CREATED, sample, TEMPLATE(open, YES(CKA_TOKEN)));
            assert_unchangeable(copy_of(key, TEMPLATE(shut, NO(CKA_TOKEN))),
                                CKR_ATTRIBUTE_READ_ONLY, open);
            assert_row(try_set(key, TEMPLATE(open)), CKR_OK);
            assert_row(try_set(key, TEMPLATE(shut)), CKR_OK);
            key = reloaded(key);
            assert_unchangeable(key, CKR_ATTRIBUTE_READ_ONLY, open);
            assert_has(key, shut);
        }
}

static void a_value_of_the_wrong_size_is_invalid(UNUSED void **state)
{
    EACH_SAMPLE (DATA, GENERIC_SECRET)
        EACH_ROW (sample) {
            if (row->form != STRING && !(row->notes & F2))
                assert_row(try_make(CREATED, sample, TEMPLATE(TEXT(row->type, "123")), NULL),
                           CKR_ATTRIBUTE_VALUE_INVALID);
        }
}

static void a_search_finds_an_object_by_each_attribute_that_can_be_read(UNUSED void **state)
{
    EACH_SAMPLE (DATA, GENERIC_SECRET) {
        const CK_OBJECT_HANDLE object = make(CREATED, sample, TEMPLATE(YES(CKA_TOKEN)));
        const CK_ATTRIBUTE class =
            NUMBER(CKA_CLASS, get_number(fixture.session, object, CKA_CLASS));
        EACH_ROW (sample) {
            if (row->notes & F7)
                continue;
            const struct chunk content = get_bytes(fixture.session, object, row->type);
            assert_int_equal(
                only_match(fixture.session, TEMPLATE(class, BYTES(row->type, VIEW(content)))),
                object);
        }
        assert_ok(C_DestroyObject(fixture.session, object));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        OBJECT_TEST(each_attribute_is_on_its_own_classes_and_no_other),
        OBJECT_TEST(each_attribute_has_its_default),
        OBJECT_TEST(what_must_be_given_is_missed),
        OBJECT_TEST(what_must_not_be_given_is_refused),
        OBJECT_TEST(secret_parts_are_read_only_from_an_extractable_key_that_is_not_sensitive),
        OBJECT_TEST(modifiable_attributes_change_in_place_and_in_a_copy),
        OBJECT_TEST(other_attributes_are_read_only),
        OBJECT_TEST(one_way_flags_latch_in_place_and_in_a_copy),
        OBJECT_TEST(a_value_of_the_wrong_size_is_invalid),
        OBJECT_TEST(a_search_finds_an_object_by_each_attribute_that_can_be_read),
    };
    return cmocka_run_group_tests(tests, setup_samples, teardown_module);
}
