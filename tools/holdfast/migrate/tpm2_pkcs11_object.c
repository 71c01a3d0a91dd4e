#include "migrate/tpm2_pkcs11_object.h"

enum {
    DATA = 1 << CKO_DATA,
    CERTIFICATE = 1 << CKO_CERTIFICATE,
    PUBLIC = 1 << CKO_PUBLIC_KEY,
    PRIVATE = 1 << CKO_PRIVATE_KEY,
    SECRET = 1 << CKO_SECRET_KEY,
    KEYS = PUBLIC | PRIVATE | SECRET,
    ALL = DATA | CERTIFICATE | KEYS,
};

/* What is carried over as it stands. Anything else is the new token's to work out. */
static const struct {
    CK_ATTRIBUTE_TYPE type;
    enum kind kind;
    unsigned classes;
    bool essential; /* one of the wrong kind stops the object, where others are dropped */
} carried[] = {
    {CKA_LABEL, KIND_BYTES, ALL, true},
    {CKA_ID, KIND_BYTES, CERTIFICATE | KEYS, true},
    {CKA_PRIVATE, KIND_FLAG, ALL, true},
    {CKA_DESTROYABLE, KIND_FLAG, ALL, false},
    {CKA_VALUE, KIND_BYTES, DATA | CERTIFICATE, true},
    {CKA_APPLICATION, KIND_BYTES, DATA, true},
    {CKA_OBJECT_ID, KIND_BYTES, DATA, true},
    {CKA_CERTIFICATE_TYPE, KIND_NUMBER, CERTIFICATE, true},
    {CKA_CERTIFICATE_CATEGORY, KIND_NUMBER, CERTIFICATE, false},
    {CKA_ISSUER, KIND_BYTES, CERTIFICATE, false},
    {CKA_SERIAL_NUMBER, KIND_BYTES, CERTIFICATE, false},
    {CKA_SUBJECT, KIND_BYTES, CERTIFICATE | PUBLIC | PRIVATE, false},
    {CKA_START_DATE, KIND_BYTES, CERTIFICATE | KEYS, false},
    {CKA_END_DATE, KIND_BYTES, CERTIFICATE | KEYS, false},
    {CKA_KEY_TYPE, KIND_NUMBER, SECRET, true},
    {CKA_VALUE_LEN, KIND_NUMBER, SECRET, true},
    {CKA_DERIVE, KIND_FLAG, KEYS, true},
    {CKA_SIGN, KIND_FLAG, PRIVATE | SECRET, true},
    {CKA_DECRYPT, KIND_FLAG, PRIVATE | SECRET, true},
    {CKA_UNWRAP, KIND_FLAG, PRIVATE | SECRET, true},
    {CKA_SIGN_RECOVER, KIND_FLAG, PRIVATE, true},
    {CKA_ALWAYS_AUTHENTICATE, KIND_FLAG, PRIVATE, true},
    {CKA_VERIFY, KIND_FLAG, PUBLIC | SECRET, true},
    {CKA_ENCRYPT, KIND_FLAG, PUBLIC | SECRET, true},
    {CKA_WRAP, KIND_FLAG, PUBLIC | SECRET, true},
    {CKA_VERIFY_RECOVER, KIND_FLAG, PUBLIC, true},
};

/* Every list that tpm2-pkcs11 makes by itself has these, so a list without one was narrowed. */
static const struct {
    CK_KEY_TYPE key_type;
    CK_MECHANISM_TYPE mechanism;
} always_listed[] = {
    {CKK_RSA, CKM_RSA_PKCS}, {CKK_RSA, CKM_RSA_X_509},       {CKK_RSA, CKM_RSA_PKCS_OAEP},
    {CKK_EC, CKM_ECDSA},     {CKK_RSA, CKM_SHA256_RSA_PKCS}, {CKK_EC, CKM_ECDSA_SHA1},
    {CKK_AES, CKM_AES_CBC},  {CKK_AES, CKM_AES_ECB},
};

void tpm2_pkcs11_object_clear(struct tpm2_pkcs11_object *object)
{
    attributes_clear(&object->stored);
    attributes_clear(&object->template);
    bytes_clear(&object->key_info);
}

const char *tpm2_pkcs11_object_noun(const struct tpm2_pkcs11_object *object)
{
    static const char *const nouns[] = {
        [CKO_DATA] = "data object",      [CKO_CERTIFICATE] = "certificate",
        [CKO_PUBLIC_KEY] = "public key", [CKO_PRIVATE_KEY] = "private key",
        [CKO_SECRET_KEY] = "secret key",
    };
    const CK_ULONG class = attributes_number(&object->stored, CKA_CLASS);
    return class < LENGTH(nouns) ? nouns[class] : "object";
}

/* Empty unless the row has it as a byte string. */
static struct view stored_bytes(const struct tpm2_pkcs11_object *object, CK_ATTRIBUTE_TYPE type)
{
    const struct attribute *found = attributes_find(&object->stored, type);
    return found && found->kind == KIND_BYTES ? VIEW(found->content) : NO_BYTES;
}

static bool stored_false(const struct tpm2_pkcs11_object *object, CK_ATTRIBUTE_TYPE type)
{
    const struct attribute *found = attributes_find(&object->stored, type);
    return found && found->kind == KIND_FLAG && !attributes_flag(&object->stored, type);
}

static CK_RV carry(struct tpm2_pkcs11_object *object, CK_OBJECT_CLASS class)
{
    for (size_t i = 0; i < LENGTH(carried); i++) {
        const struct attribute *found = attributes_find(&object->stored, carried[i].type);
        if (!found || !(carried[i].classes & 1U << class))
            continue;
        if (found->kind == carried[i].kind && found->content.size <= MAX_ATTRIBUTE_SIZE)
            TRY(attributes_put(&object->template, found->type, found->kind, VIEW(found->content)));
        else if (carried[i].essential)
            return FAIL(CKR_DATA_INVALID, "its attribute %#lx is too large, or of the wrong type",
                        found->type);
    }
    /* tpm2_ptool clears both on everything, so only one without the other is someone's choice. */
    const bool fixed = stored_false(object, CKA_MODIFIABLE);
    if (fixed != stored_false(object, CKA_COPYABLE))
        TRY(attributes_put_flag(&object->template, fixed ? CKA_MODIFIABLE : CKA_COPYABLE, false));
    return CKR_OK;
}

static bool lists(struct view list, uint64_t mechanism)
{
    for (size_t at = 0; at < list.size; at += NUMBER_SIZE)
        if (read_big_endian(view_of(list.data + at, NUMBER_SIZE)) == mechanism)
            return true;
    return false;
}

/* The list may be the hex of a native array, and upgrades have left zeros and repeats in it. */
static CK_RV read_mechanisms(const struct attribute *stored, struct bytes *out)
{
    const bool native = stored->kind == KIND_BYTES;
    const size_t step = native ? sizeof(CK_ULONG) : NUMBER_SIZE;
    if (!native && stored->kind != KIND_MECHANISMS)
        return CKR_OK;
    if (stored->content.size % step != 0 || stored->content.size / step > MAX_TEMPLATE_LENGTH)
        return FAIL(CKR_DATA_INVALID, "its list of allowed mechanisms is damaged");
    for (size_t at = 0; at < stored->content.size; at += step) {
        CK_ULONG word;
        memcpy(&word, stored->content.data + at, sizeof word);
        const uint64_t mechanism =
            native ? word : read_big_endian(view_of(stored->content.data + at, step));
        if (mechanism != 0 && !lists(VIEW(*out), mechanism))
            TRY(bytes_append_u64(out, mechanism));
    }
    return CKR_OK;
}

static CK_RV carry_narrowed_mechanisms(struct tpm2_pkcs11_object *object)
{
    const struct attribute *stored = attributes_find(&object->stored, CKA_ALLOWED_MECHANISMS);
    AUTO(bytes) list = {0};
    if (stored)
        TRY(read_mechanisms(stored, &list));
    const CK_KEY_TYPE key_type = attributes_number(&object->template, CKA_KEY_TYPE);
    for (size_t i = 0; list.size > 0 && i < LENGTH(always_listed); i++)
        if (always_listed[i].key_type == key_type && !lists(VIEW(list), always_listed[i].mechanism))
            return attributes_put(&object->template, CKA_ALLOWED_MECHANISMS, KIND_MECHANISMS,
                                  VIEW(list));
    return CKR_OK;
}

static CK_RV stored_point(const struct tpm2_pkcs11_object *object, struct public_key *out)
{
    TRY(curve_from_parameters(stored_bytes(object, CKA_EC_PARAMS), &out->curve));
    return public_key_from_point(out->curve, stored_bytes(object, CKA_EC_POINT), out);
}

/* The row's own numbers are not used where there is a public area: a P-521 point is bad DER. */
static CK_RV describe_pair(struct tpm2_pkcs11_object *object)
{
    struct public_key key;
    CK_RV rv;
    if (object->blob.public_area.size > 0)
        rv = tpm_public_key(&object->blob.public_area, &key);
    else if (attributes_number(&object->stored, CKA_KEY_TYPE) == CKK_RSA)
        rv = public_key_from_rsa(stored_bytes(object, CKA_MODULUS),
                                 stored_bytes(object, CKA_PUBLIC_EXPONENT), &key);
    else
        rv = stored_point(object, &key);
    if (rv == CKR_HOST_MEMORY)
        return rv;
    if (rv != CKR_OK)
        return FAIL(CKR_DATA_INVALID, "it is neither RSA nor on P-256, P-384 or P-521");
    TRY(public_key_info(&key, &object->key_info));
    return attributes_put_number(&object->template, CKA_KEY_TYPE, key.type);
}

static CK_RV read_public_key(struct tpm2_pkcs11_object *object)
{
    const struct view area = stored_bytes(object, CKA_TPM2_PKCS11_PUBLIC);
    if (area.size > 0)
        TRY(tpm_public_from(area, &object->blob.public_area));
    TRY(describe_pair(object));
    if (area.size > 0) {
        /* tpm2_ptool takes each of these two flags from the TPM's bit for the other. */
        struct tpm_traits traits;
        TRY(tpm_public_traits(&object->blob.public_area, &traits));
        if (traits.signs != traits.decrypts) {
            TRY(attributes_put_flag(&object->template, CKA_VERIFY, traits.signs));
            TRY(attributes_put_flag(&object->template, CKA_ENCRYPT, traits.decrypts));
        }
    }
    return attributes_put_bytes(&object->template, CKA_PUBLIC_KEY_INFO, VIEW(object->key_info));
}

static CK_RV read_tpm_key(struct tpm2_pkcs11_object *object)
{
    const struct view private_area = stored_bytes(object, CKA_TPM2_PKCS11_PRIVATE);
    if (private_area.size == 0 && attributes_find(&object->stored, CKA_TPM2_PKCS11_PERSISTENT))
        return FAIL(CKR_DATA_INVALID,
                    "it is a link to a persistent handle, and the store has no copy of the key");
    if (private_area.size == 0)
        return FAIL(CKR_DATA_INVALID, "the store has neither its value nor a TPM key for it");
    TRY(tpm_blob_from(stored_bytes(object, CKA_TPM2_PKCS11_PUBLIC), private_area, &object->blob));
    object->sealed = stored_bytes(object, CKA_TPM2_PKCS11_AUTH);
    /* Whatever the row says, using the key has always taken the PIN. */
    return attributes_put_flag(&object->template, CKA_PRIVATE, true);
}

static CK_RV read_secret_key(struct tpm2_pkcs11_object *object)
{
    const struct view clear = stored_bytes(object, CKA_VALUE);
    if (clear.size == 0 || stored_bytes(object, CKA_TPM2_PKCS11_PRIVATE).size > 0) {
        TRY(read_tpm_key(object));
        return attributes_put_flag(&object->template, CKA_SENSITIVE, true);
    }
    attributes_remove(&object->template, CKA_VALUE_LEN);
    TRY(attributes_put_flag(&object->template, CKA_SENSITIVE,
                            !stored_false(object, CKA_SENSITIVE)));
    TRY(attributes_put_flag(&object->template, CKA_EXTRACTABLE,
                            attributes_flag(&object->stored, CKA_EXTRACTABLE)));
    return attributes_put_bytes(&object->template, CKA_VALUE, clear);
}

static CK_RV read_class(struct tpm2_pkcs11_object *object, CK_OBJECT_CLASS class)
{
    switch (class) {
    case CKO_PUBLIC_KEY:
        return read_public_key(object);
    case CKO_PRIVATE_KEY:
        TRY(read_tpm_key(object));
        return describe_pair(object);
    case CKO_SECRET_KEY:
        return read_secret_key(object);
    default:
        object->sealed = stored_bytes(object, CKA_TPM2_PKCS11_VALUE);
        return object->sealed.size > 0 ? attributes_put_flag(&object->template, CKA_PRIVATE, true)
                                       : CKR_OK;
    }
}

CK_RV tpm2_pkcs11_object_parse(struct view yaml, struct tpm2_pkcs11_object *out)
{
    TRY(tpm2_pkcs11_attributes_parse(yaml, &out->stored));
    out->session_object = stored_false(out, CKA_TOKEN);
    if (out->session_object)
        return FAIL(CKR_DATA_INVALID, "it is a session object");
    const CK_OBJECT_CLASS class = attributes_number(&out->stored, CKA_CLASS);
    if (class > CKO_SECRET_KEY)
        return FAIL(CKR_DATA_INVALID, "it is not a key, a certificate or a data object");
    TRY(attributes_put_number(&out->template, CKA_CLASS, class));
    TRY(attributes_put_flag(&out->template, CKA_TOKEN, true));
    TRY(carry(out, class));
    TRY(read_class(out, class));
    return carry_narrowed_mechanisms(out);
}
