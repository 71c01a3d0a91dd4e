/* Public keys and their encodings. OpenSSL's X509_PUBKEY would set up every decoder that it has. */
#include <openssl/asn1t.h>
#include <openssl/x509.h>

#include "crypto/openssl.h"

/* RFC 8017, A.1.1 */
typedef struct {
    ASN1_INTEGER *modulus;
    ASN1_INTEGER *exponent;
} RSA_PUBLIC;

/* RFC 5280, 4.1 */
typedef struct {
    X509_ALGOR *algorithm;
    ASN1_BIT_STRING *key;
} KEY_INFO;

/* clang-format off */
ASN1_SEQUENCE(RSA_PUBLIC) = {
    ASN1_SIMPLE(RSA_PUBLIC, modulus, ASN1_INTEGER),
    ASN1_SIMPLE(RSA_PUBLIC, exponent, ASN1_INTEGER),
} static_ASN1_SEQUENCE_END(RSA_PUBLIC)

ASN1_SEQUENCE(KEY_INFO) = {
    ASN1_SIMPLE(KEY_INFO, algorithm, X509_ALGOR),
    ASN1_SIMPLE(KEY_INFO, key, ASN1_BIT_STRING),
} static_ASN1_SEQUENCE_END(KEY_INFO)

DEFINE_SCOPED_ITEM(RSA_PUBLIC)
DEFINE_SCOPED_ITEM(KEY_INFO)

size_t public_key_bits(const struct public_key *key)
/* clang-format on */
{
    if (key->type == CKK_EC)
        return curve_bits(key->curve);
    if (key->size == 0)
        return 0;
    return 8 * (key->size - 1) + (size_t)BN_num_bits_word(key->data[0]);
}

bool public_key_equal(const struct public_key *a, const struct public_key *b)
{
    return a->type == b->type && view_equal(VIEW(*a), VIEW(*b)) &&
           (a->type == CKK_EC ? a->curve == b->curve : a->exponent == b->exponent);
}

CK_RV rsa_check_exponent(uint64_t exponent)
{
    if (exponent < 3 || exponent % 2 == 0)
        return FAIL(CKR_ATTRIBUTE_VALUE_INVALID, "an RSA public exponent is odd and at least 3");
    return CKR_OK;
}

CK_RV public_key_from_rsa(struct view modulus, struct view exponent, struct public_key *out)
{
    modulus = view_trim_zeros(modulus);
    exponent = view_trim_zeros(exponent);
    if (exponent.size > sizeof out->exponent)
        return FAIL(CKR_ATTRIBUTE_VALUE_INVALID, "the RSA public exponent has more than 64 bits");
    struct public_key key = {.type = CKK_RSA, .exponent = read_big_endian(exponent)};
    TRY(rsa_check_exponent(key.exponent));

    if (modulus.size <= sizeof key.data) {
        key.size = modulus.size;
        view_copy(key.data, modulus);
    }
    if (public_key_bits(&key) < MIN_RSA_BITS)
        return FAIL(CKR_ATTRIBUTE_VALUE_INVALID, "an RSA modulus must have from %d to %d bits",
                    MIN_RSA_BITS, 8 * MAX_RSA_SIZE);
    if (key.data[key.size - 1] % 2 == 0)
        return FAIL(CKR_ATTRIBUTE_VALUE_INVALID, "the RSA modulus is even");
    *out = key;
    return CKR_OK;
}

CK_RV algorithm_write(const struct public_key *key, X509_ALGOR *out)
{
    const int written =
        key->type == CKK_RSA
            ? X509_ALGOR_set0(out, OBJ_nid2obj(NID_rsaEncryption), V_ASN1_NULL, NULL)
            : X509_ALGOR_set0(out, OBJ_nid2obj(NID_X9_62_id_ecPublicKey), V_ASN1_OBJECT,
                              OBJ_nid2obj(curve_nid(key->curve)));
    return written ? CKR_OK : CKR_HOST_MEMORY;
}

CK_RV algorithm_read(const X509_ALGOR *algorithm, CK_KEY_TYPE *type, enum curve *curve)
{
    const ASN1_OBJECT *oid = NULL;
    int tag = V_ASN1_UNDEF;
    const void *parameters = NULL;
    X509_ALGOR_get0(&oid, &tag, &parameters, algorithm);

    const int nid = OBJ_obj2nid(oid);
    if (nid == NID_rsaEncryption && (tag == V_ASN1_NULL || tag == V_ASN1_UNDEF)) {
        *type = CKK_RSA;
        *curve = CURVE_NONE;
        return CKR_OK;
    }
    if (nid != NID_X9_62_id_ecPublicKey)
        return FAIL(CKR_ATTRIBUTE_VALUE_INVALID, "the key's algorithm is %s, not plain RSA or EC",
                    nid == NID_undef ? "unknown" : OBJ_nid2sn(nid));
    *type = CKK_EC;
    *curve = tag == V_ASN1_OBJECT ? curve_from_nid(OBJ_obj2nid(parameters)) : CURVE_NONE;
    return *curve == CURVE_NONE ? curve_unsupported() : CKR_OK;
}

static CK_RV rsa_from_der(struct view der, struct public_key *out)
{
    SCOPED(RSA_PUBLIC) rsa = der_decode(der, ASN1_ITEM_rptr(RSA_PUBLIC), NULL);
    if (!rsa || ASN1_STRING_type(rsa->modulus) == V_ASN1_NEG_INTEGER ||
        ASN1_STRING_type(rsa->exponent) == V_ASN1_NEG_INTEGER)
        return FAIL(CKR_ATTRIBUTE_VALUE_INVALID, "the RSA public key is malformed");
    return public_key_from_rsa(asn1_view(rsa->modulus), asn1_view(rsa->exponent), out);
}

CK_RV public_key_from_info(struct view info, struct public_key *out)
{
    OPENSSL_SCOPE;
    SCOPED(KEY_INFO) decoded = der_decode(info, ASN1_ITEM_rptr(KEY_INFO), NULL);
    if (!decoded || !asn1_has_whole_bytes(decoded->key))
        return FAIL(CKR_ATTRIBUTE_VALUE_INVALID, "this is not a SubjectPublicKeyInfo in DER");
    CK_KEY_TYPE type = 0;
    enum curve curve = CURVE_NONE;
    TRY(algorithm_read(decoded->algorithm, &type, &curve));
    if (type == CKK_RSA)
        return rsa_from_der(asn1_view(decoded->key), out);
    return public_key_from_bare_point(curve, asn1_view(decoded->key), out);
}

/* What the subjectPublicKey of a SubjectPublicKeyInfo holds. */
static CK_RV subject_key(const struct public_key *key, struct bytes *out)
{
    if (key->type == CKK_EC)
        return bytes_set(out, VIEW(*key));
    SCOPED(RSA_PUBLIC) rsa = RSA_PUBLIC_new();
    if (!rsa || !ASN1_STRING_set(rsa->modulus, key->data, (int)key->size) ||
        !ASN1_INTEGER_set_uint64(rsa->exponent, key->exponent))
        return CKR_HOST_MEMORY;
    return der_encode(rsa, ASN1_ITEM_rptr(RSA_PUBLIC), out);
}

CK_RV public_key_info(const struct public_key *key, struct bytes *out)
{
    OPENSSL_SCOPE;
    AUTO(bytes) subject = {0};
    TRY(subject_key(key, &subject));
    SCOPED(KEY_INFO) info = KEY_INFO_new();
    if (!info)
        return CKR_HOST_MEMORY;
    TRY(algorithm_write(key, info->algorithm));
    TRY(asn1_set_bits(info->key, VIEW(subject)));
    return der_encode(info, ASN1_ITEM_rptr(KEY_INFO), out);
}

CK_RV public_key_point(const struct public_key *key, struct bytes *out)
{
    const int size = (int)key->size;
    TRY(bytes_resize(out, (size_t)ASN1_object_size(0, size, V_ASN1_OCTET_STRING)));
    uint8_t *cursor = out->data;
    ASN1_put_object(&cursor, 0, size, V_ASN1_OCTET_STRING, V_ASN1_UNIVERSAL);
    view_copy(cursor, VIEW(*key));
    return CKR_OK;
}

CK_RV public_key_identifier(const struct public_key *key, struct digest *out)
{
    OPENSSL_SCOPE;
    AUTO(bytes) subject = {0};
    TRY(subject_key(key, &subject));
    return hash_parts(HASH_SHA1, PARTS(VIEW(subject)), out);
}
