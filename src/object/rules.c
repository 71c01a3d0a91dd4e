#include "object/rules.h"

#define TABLE(name, ...)                                    \
    static const struct rule name##_rows[] = {__VA_ARGS__}; \
    static const struct rule_table name = {name##_rows, LENGTH(name##_rows)}

/* clang-format off */

/* Footnotes 2, 4 and 6 together: only the token gives it a value. */
#define TOKEN_SETS (NOTE(2) | NOTE(4) | NOTE(6))

TABLE(storage,
    {CKA_CLASS,                 FORMAT_NUMBER,     NOTE(1),                        INITIAL_NONE},
    {CKA_UNIQUE_ID,             FORMAT_BYTES,      TOKEN_SETS,                     INITIAL_NONE},
    {CKA_TOKEN,                 FORMAT_FLAG,       COPY_CHANGES,                   INITIAL_ZERO},
    {CKA_PRIVATE,               FORMAT_FLAG,       COPY_CHANGES,                   INITIAL_ZERO},
    {CKA_MODIFIABLE,            FORMAT_FLAG,       COPY_CHANGES,                   INITIAL_TRUE},
    {CKA_LABEL,                 FORMAT_BYTES,      NOTE(8),                        INITIAL_ZERO},
    {CKA_COPYABLE,              FORMAT_FLAG,       NOTE(12),                       INITIAL_TRUE},
    {CKA_DESTROYABLE,           FORMAT_FLAG,       COPY_CHANGES,                   INITIAL_TRUE});

TABLE(profile,
    {CKA_PROFILE_ID,            FORMAT_NUMBER,     TOKEN_SETS,                     INITIAL_NONE});

TABLE(data,
    {CKA_APPLICATION,           FORMAT_BYTES,      NOTE(8),                        INITIAL_ZERO},
    {CKA_OBJECT_ID,             FORMAT_BYTES,      NOTE(8),                        INITIAL_ZERO},
    {CKA_VALUE,                 FORMAT_BYTES,      NOTE(8),                        INITIAL_ZERO});

TABLE(certificate,
    {CKA_CERTIFICATE_TYPE,      FORMAT_NUMBER,     NOTE(1),                        INITIAL_NONE},
    {CKA_TRUSTED,               FORMAT_FLAG,       NOTE(10),                       INITIAL_ZERO},
    {CKA_CERTIFICATE_CATEGORY,  FORMAT_CATEGORY,   0,                              INITIAL_ZERO},
    {CKA_CHECK_VALUE,           FORMAT_BYTES,      0,                              INITIAL_NONE},
    {CKA_START_DATE,            FORMAT_DATE,       0,                              INITIAL_NONE},
    {CKA_END_DATE,              FORMAT_DATE,       0,                              INITIAL_NONE},
    {CKA_PUBLIC_KEY_INFO,       FORMAT_BYTES,      0,                              INITIAL_NONE});

TABLE(x509_certificate,
    {CKA_SUBJECT,               FORMAT_BYTES,      NOTE(1),                        INITIAL_NONE},
    {CKA_ID,                    FORMAT_BYTES,      NOTE(8),                        INITIAL_ZERO},
    {CKA_ISSUER,                FORMAT_BYTES,      NOTE(8),                        INITIAL_ZERO},
    {CKA_SERIAL_NUMBER,         FORMAT_BYTES,      NOTE(8),                        INITIAL_ZERO},
    {CKA_VALUE,                 FORMAT_BYTES,      NOTE(1),                        INITIAL_NONE},
    {CKA_URL,                   FORMAT_BYTES,      0,                              INITIAL_NONE},
    {CKA_HASH_OF_SUBJECT_PUBLIC_KEY, FORMAT_BYTES, 0,                              INITIAL_NONE},
    {CKA_HASH_OF_ISSUER_PUBLIC_KEY,  FORMAT_BYTES, 0,                              INITIAL_NONE},
    {CKA_JAVA_MIDP_SECURITY_DOMAIN,  FORMAT_CATEGORY, 0,                           INITIAL_ZERO},
    {CKA_NAME_HASH_ALGORITHM,   FORMAT_NUMBER,     0,                              INITIAL_SHA1});

TABLE(key,
    {CKA_KEY_TYPE,              FORMAT_NUMBER,     NOTE(1) | NOTE(5),              INITIAL_NONE},
    {CKA_ID,                    FORMAT_BYTES,      NOTE(8),                        INITIAL_NONE},
    {CKA_START_DATE,            FORMAT_DATE,       NOTE(8),                        INITIAL_NONE},
    {CKA_END_DATE,              FORMAT_DATE,       NOTE(8),                        INITIAL_NONE},
    {CKA_DERIVE,                FORMAT_FLAG,       NOTE(8) | USAGE,                INITIAL_ZERO},
    {CKA_LOCAL,                 FORMAT_FLAG,       TOKEN_SETS,                     INITIAL_ZERO},
    {CKA_KEY_GEN_MECHANISM,     FORMAT_NUMBER,     TOKEN_SETS,                     INITIAL_NONE},
    {CKA_ALLOWED_MECHANISMS,    FORMAT_MECHANISMS, 0,                              INITIAL_NONE},
    /* Holdfast has no validation to claim, so a template cannot claim one either. */
    {CKA_OBJECT_VALIDATION_FLAGS, FORMAT_NUMBER,   TOKEN_SETS | NOTE(9) | COMPUTED, INITIAL_NONE});

/* The CRC has footnote 1 as well, which is left out: it is computed when it is absent. */
TABLE(public_key,
    {CKA_SUBJECT,               FORMAT_BYTES,      NOTE(8),                        INITIAL_ZERO},
    {CKA_ENCRYPT,               FORMAT_FLAG,       NOTE(8) | NOTE(9) | USAGE,      INITIAL_IF_CIPHER},
    {CKA_VERIFY,                FORMAT_FLAG,       NOTE(8) | NOTE(9) | USAGE,      INITIAL_TRUE},
    {CKA_VERIFY_RECOVER,        FORMAT_FLAG,       NOTE(8) | NOTE(9) | USAGE,      INITIAL_IF_RSA},
    {CKA_WRAP,                  FORMAT_FLAG,       NOTE(8) | NOTE(9) | USAGE,      INITIAL_ZERO},
    {CKA_ENCAPSULATE,           FORMAT_FLAG,       NOTE(8) | NOTE(9) | USAGE,      INITIAL_ZERO},
    {CKA_TRUSTED,               FORMAT_FLAG,       NOTE(10),                       INITIAL_ZERO},
    {CKA_WRAP_TEMPLATE,         FORMAT_TEMPLATE,   0,                              INITIAL_NONE},
    {CKA_ENCAPSULATE_TEMPLATE,  FORMAT_TEMPLATE,   0,                              INITIAL_NONE},
    {CKA_PUBLIC_KEY_INFO,       FORMAT_BYTES,      COMPUTED,                       INITIAL_NONE},
    {CKA_PUBLIC_CRC64_VALUE,    FORMAT_BYTES,      NOTE(4) | NOTE(13) | COMPUTED,  INITIAL_NONE});

TABLE(rsa_public_key,
    {CKA_MODULUS,               FORMAT_BYTES,      NOTE(1) | NOTE(4) | COMPUTED | KEY_NUMBER, INITIAL_NONE},
    {CKA_MODULUS_BITS,          FORMAT_NUMBER,     NOTE(2) | NOTE(3) | COMPUTED | KEY_NUMBER, INITIAL_NONE},
    {CKA_PUBLIC_EXPONENT,       FORMAT_BYTES,      NOTE(1) | COMPUTED | KEY_NUMBER,           INITIAL_NONE});

TABLE(ec_public_key,
    {CKA_EC_PARAMS,             FORMAT_BYTES,      NOTE(1) | NOTE(3) | COMPUTED | KEY_NUMBER, INITIAL_NONE},
    {CKA_EC_POINT,              FORMAT_BYTES,      NOTE(1) | NOTE(4) | COMPUTED | KEY_NUMBER, INITIAL_NONE});

/* What private and secret keys have in common. */
TABLE(guarded_key,
    {CKA_PRIVATE,               FORMAT_FLAG,       COPY_CHANGES | NOTE(11),        INITIAL_TRUE},
    {CKA_DECRYPT,               FORMAT_FLAG,       NOTE(8) | NOTE(9) | USAGE,      INITIAL_IF_CIPHER},
    {CKA_SIGN,                  FORMAT_FLAG,       NOTE(8) | NOTE(9) | USAGE,      INITIAL_TRUE},
    {CKA_UNWRAP,                FORMAT_FLAG,       NOTE(8) | NOTE(9) | USAGE,      INITIAL_ZERO},
    {CKA_EXTRACTABLE,           FORMAT_FLAG,       NOTE(8) | NOTE(9) | NOTE(12),   INITIAL_ZERO},
    {CKA_ALWAYS_SENSITIVE,      FORMAT_FLAG,       TOKEN_SETS,                     INITIAL_ZERO},
    {CKA_NEVER_EXTRACTABLE,     FORMAT_FLAG,       TOKEN_SETS,                     INITIAL_ZERO},
    {CKA_WRAP_WITH_TRUSTED,     FORMAT_FLAG,       NOTE(11),                       INITIAL_ZERO},
    {CKA_UNWRAP_TEMPLATE,       FORMAT_TEMPLATE,   0,                              INITIAL_NONE},
    {CKA_DERIVE_TEMPLATE,       FORMAT_TEMPLATE,   0,                              INITIAL_NONE},
    {CKA_HOLDFAST_RESIDENCE,    FORMAT_NUMBER,     COMPUTED,                       INITIAL_NONE},
    {CKA_HOLDFAST_BORN_IN_TPM,  FORMAT_FLAG,       TOKEN_SETS | COMPUTED,          INITIAL_NONE},
    {CKA_HOLDFAST_TPM_WANTS_PIN, FORMAT_FLAG,      TOKEN_SETS | COMPUTED,          INITIAL_NONE});

TABLE(private_key,
    {CKA_SUBJECT,               FORMAT_BYTES,      NOTE(8),                        INITIAL_ZERO},
    {CKA_SENSITIVE,             FORMAT_FLAG,       NOTE(8) | NOTE(9) | NOTE(11),   INITIAL_TRUE},
    {CKA_SIGN_RECOVER,          FORMAT_FLAG,       NOTE(8) | NOTE(9) | USAGE,      INITIAL_IF_RSA},
    {CKA_DECAPSULATE,           FORMAT_FLAG,       NOTE(8) | NOTE(9) | USAGE,      INITIAL_ZERO},
    {CKA_DECAPSULATE_TEMPLATE,  FORMAT_TEMPLATE,   0,                              INITIAL_NONE},
    {CKA_ALWAYS_AUTHENTICATE,   FORMAT_FLAG,       0,                              INITIAL_ZERO},
    {CKA_SECONDARY_AUTH,        FORMAT_FLAG,       0,                              INITIAL_ZERO},
    {CKA_HOLDFAST_PIN_WINDOW,   FORMAT_NUMBER,     0,                              INITIAL_NONE},
    {CKA_AUTH_PIN_FLAGS,        FORMAT_NUMBER,     TOKEN_SETS | COMPUTED,          INITIAL_NONE},
    {CKA_PUBLIC_KEY_INFO,       FORMAT_BYTES,      NOTE(8) | COMPUTED,             INITIAL_NONE},
    {CKA_PUBLIC_CRC64_VALUE,    FORMAT_BYTES,      NOTE(4) | NOTE(13) | COMPUTED,  INITIAL_NONE});

TABLE(rsa_private_key,
    {CKA_MODULUS,               FORMAT_BYTES,      NOTE(1) | NOTE(4) | NOTE(6) | COMPUTED, INITIAL_NONE},
    {CKA_PUBLIC_EXPONENT,       FORMAT_BYTES,      NOTE(1) | NOTE(4) | NOTE(6) | COMPUTED, INITIAL_NONE},
    {CKA_PRIVATE_EXPONENT,      FORMAT_BYTES,      NOTE(1) | NOTE(4) | NOTE(6) | NOTE(7),  INITIAL_NONE},
    {CKA_PRIME_1,               FORMAT_BYTES,      NOTE(4) | NOTE(6) | NOTE(7),    INITIAL_NONE},
    {CKA_PRIME_2,               FORMAT_BYTES,      NOTE(4) | NOTE(6) | NOTE(7),    INITIAL_NONE},
    {CKA_EXPONENT_1,            FORMAT_BYTES,      NOTE(4) | NOTE(6) | NOTE(7),    INITIAL_NONE},
    {CKA_EXPONENT_2,            FORMAT_BYTES,      NOTE(4) | NOTE(6) | NOTE(7),    INITIAL_NONE},
    {CKA_COEFFICIENT,           FORMAT_BYTES,      NOTE(4) | NOTE(6) | NOTE(7),    INITIAL_NONE});

TABLE(ec_private_key,
    {CKA_EC_PARAMS,             FORMAT_BYTES,      NOTE(1) | NOTE(4) | NOTE(6) | COMPUTED, INITIAL_NONE},
    {CKA_VALUE,                 FORMAT_BYTES,      NOTE(1) | NOTE(4) | NOTE(6) | NOTE(7),  INITIAL_NONE});

TABLE(secret_key,
    {CKA_ID,                    FORMAT_BYTES,      NOTE(8),                        INITIAL_ZERO},
    {CKA_SENSITIVE,             FORMAT_FLAG,       NOTE(8) | NOTE(11),             INITIAL_ZERO},
    {CKA_ENCRYPT,               FORMAT_FLAG,       NOTE(8) | NOTE(9) | USAGE,      INITIAL_IF_CIPHER},
    {CKA_VERIFY,                FORMAT_FLAG,       NOTE(8) | NOTE(9) | USAGE,      INITIAL_TRUE},
    {CKA_WRAP,                  FORMAT_FLAG,       NOTE(8) | NOTE(9) | USAGE,      INITIAL_ZERO},
    {CKA_CHECK_VALUE,           FORMAT_BYTES,      NOTE(8),                        INITIAL_NONE},
    {CKA_TRUSTED,               FORMAT_FLAG,       NOTE(10),                       INITIAL_ZERO},
    {CKA_WRAP_TEMPLATE,         FORMAT_TEMPLATE,   0,                              INITIAL_NONE});

/* AES and generic secrets have the same two rows. */
TABLE(secret_value,
    {CKA_VALUE,                 FORMAT_BYTES,      NOTE(1) | NOTE(4) | NOTE(6) | NOTE(7), INITIAL_NONE},
    {CKA_VALUE_LEN,             FORMAT_NUMBER,     NOTE(2) | NOTE(3),              INITIAL_NONE});

#define ANY CK_UNAVAILABLE_INFORMATION
#define SECRET_LAYOUT(type) {CKO_SECRET_KEY, (type), {&secret_value, &secret_key, &guarded_key, &key, &storage}}

static const struct layout layouts[] = {
    {CKO_PRIVATE_KEY, CKK_EC,  {&ec_private_key, &private_key, &guarded_key, &key, &storage}},
    {CKO_PRIVATE_KEY, CKK_RSA, {&rsa_private_key, &private_key, &guarded_key, &key, &storage}},
    {CKO_PUBLIC_KEY,  CKK_EC,  {&ec_public_key, &public_key, &key, &storage}},
    {CKO_PUBLIC_KEY,  CKK_RSA, {&rsa_public_key, &public_key, &key, &storage}},
    SECRET_LAYOUT(CKK_AES),
    SECRET_LAYOUT(CKK_GENERIC_SECRET),
    SECRET_LAYOUT(CKK_HKDF),
    SECRET_LAYOUT(CKK_SHA_1_HMAC),
    SECRET_LAYOUT(CKK_SHA256_HMAC),
    SECRET_LAYOUT(CKK_SHA384_HMAC),
    SECRET_LAYOUT(CKK_SHA512_HMAC),
    {CKO_CERTIFICATE, ANY,     {&x509_certificate, &certificate, &storage}},
    {CKO_DATA,        ANY,     {&data, &storage}},
    {CKO_PROFILE,     ANY,     {&profile, &storage}},
};

/* clang-format on */

static CK_RV check_certificate_type(const struct attributes *attributes)
{
    if (!attributes_find(attributes, CKA_CERTIFICATE_TYPE))
        return CKR_TEMPLATE_INCOMPLETE;
    return attributes_number(attributes, CKA_CERTIFICATE_TYPE) == CKC_X_509
               ? CKR_OK
               : CKR_ATTRIBUTE_VALUE_INVALID;
}

CK_RV layout_of(const struct attributes *attributes, struct layout *out)
{
    const CK_OBJECT_CLASS class = attributes_number(attributes, CKA_CLASS);
    const CK_KEY_TYPE key_type = attributes_number(attributes, CKA_KEY_TYPE);
    bool class_known = false;
    bool key_type_known = false;
    if (class == CKO_CERTIFICATE)
        TRY(check_certificate_type(attributes));
    for (const struct layout *layout = layouts; layout < layouts + LENGTH(layouts); layout++) {
        if (layout->class == class && (layout->key_type == ANY || layout->key_type == key_type)) {
            *out = *layout;
            return CKR_OK;
        }
        class_known |= layout->class == class;
        key_type_known |= layout->key_type == key_type && key_type != ANY;
    }
    if (!attributes_find(attributes, class_known ? CKA_KEY_TYPE : CKA_CLASS))
        return CKR_TEMPLATE_INCOMPLETE;
    return class_known && key_type_known ? CKR_TEMPLATE_INCONSISTENT : CKR_ATTRIBUTE_VALUE_INVALID;
}

const struct rule *layout_rule(const struct layout *layout, CK_ATTRIBUTE_TYPE type)
{
    for (size_t i = 0; i < LENGTH(layout->tables) && layout->tables[i]; i++)
        for (size_t row = 0; row < layout->tables[i]->size; row++)
            if (layout->tables[i]->rows[row].type == type)
                return &layout->tables[i]->rows[row];
    return NULL;
}

static const struct rule *row_at(const struct layout *layout, size_t place)
{
    for (size_t i = 0; i < LENGTH(layout->tables) && layout->tables[i]; i++) {
        if (place < layout->tables[i]->size)
            return &layout->tables[i]->rows[place];
        place -= layout->tables[i]->size;
    }
    return NULL;
}

const struct rule *layout_next(const struct layout *layout, size_t *place)
{
    const struct rule *rule = row_at(layout, (*place)++);
    while (rule && rule != layout_rule(layout, rule->type))
        rule = row_at(layout, (*place)++);
    return rule;
}

const struct rule *any_rule(CK_ATTRIBUTE_TYPE type)
{
    const struct rule *rule = NULL;
    for (size_t i = 0; i < LENGTH(layouts) && !rule; i++)
        rule = layout_rule(&layouts[i], type);
    return rule;
}

enum kind format_kind(enum format format)
{
    static const enum kind kinds[] = {
        [FORMAT_FLAG] = KIND_FLAG,         [FORMAT_NUMBER] = KIND_NUMBER,
        [FORMAT_CATEGORY] = KIND_NUMBER,   [FORMAT_BYTES] = KIND_BYTES,
        [FORMAT_DATE] = KIND_BYTES,        [FORMAT_MECHANISMS] = KIND_MECHANISMS,
        [FORMAT_TEMPLATE] = KIND_TEMPLATE,
    };
    return kinds[format];
}
