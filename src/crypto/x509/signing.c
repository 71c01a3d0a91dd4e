#include "crypto/x509/signing.h"

#include <limits.h>
#include <openssl/x509v3.h>
#include <stdlib.h>
#include <strings.h>

#include "crypto/openssl.h"
#include "crypto/random.h"

enum {
    SERIAL_SIZE = 16,
    CLOCK_SLACK_SECONDS = 300, /* so that a peer whose clock is behind takes it at once */
};

struct identity {
    X509_NAME *subject;
    GENERAL_NAMES *names;
};

static void free_extensions(X509_EXTENSIONS *extensions)
{
    sk_X509_EXTENSION_pop_free(extensions, X509_EXTENSION_free);
}

DEFINE_SCOPED(X509, X509_free)
DEFINE_SCOPED(X509_REQ, X509_REQ_free)
DEFINE_SCOPED(X509_EXTENSIONS, free_extensions)
DEFINE_SCOPED(ECDSA_SIG, ECDSA_SIG_free)
DEFINE_SCOPED(GENERAL_NAME, GENERAL_NAME_free)
DEFINE_SCOPED(BASIC_CONSTRAINTS, BASIC_CONSTRAINTS_free)
DEFINE_SCOPED(ASN1_OCTET_STRING, ASN1_OCTET_STRING_free)

CK_RV identity_new(struct identity **out)
{
    OPENSSL_SCOPE;
    struct identity *identity = calloc(1, sizeof *identity);
    if (!identity)
        return CKR_HOST_MEMORY;
    identity->subject = X509_NAME_new();
    identity->names = GENERAL_NAMES_new();
    if (!identity->subject || !identity->names) {
        identity_free(identity);
        return CKR_HOST_MEMORY;
    }
    *out = identity;
    return CKR_OK;
}

void identity_free(struct identity *identity)
{
    X509_NAME_free(identity->subject);
    GENERAL_NAMES_free(identity->names);
    free(identity);
}

CK_RV identity_add_field(struct identity *identity, const char *type, struct view text,
                         struct field_place place)
{
    OPENSSL_SCOPE;
    const int nid = OBJ_txt2nid(type);
    if (nid == NID_undef)
        return FAIL(CKR_ARGUMENTS_BAD,
                    "a subject has no field '%s'; the usual ones are CN, O, OU, L, ST, C and "
                    "emailAddress",
                    type);
    if (text.size == 0 || text.size > INT_MAX ||
        !X509_NAME_add_entry_by_NID(identity->subject, nid, MBSTRING_UTF8, text.data,
                                    (int)text.size, place.at_start ? place.joins : -1,
                                    place.joins ? -1 : 0))
        return FAIL(CKR_ARGUMENTS_BAD,
                    "the subject's %s is empty, too long, or has characters that X.509 does not "
                    "allow there",
                    type);
    return CKR_OK;
}

static bool is_plain_ascii(const char *text)
{
    for (const char *next = text; *next; next++)
        if (*next <= ' ' || *next > '~')
            return false;
    return *text != '\0';
}

CK_RV identity_add_name(struct identity *identity, const char *name)
{
    static const struct {
        const char *prefix;
        int type;
    } KINDS[] = {{"DNS:", GEN_DNS}, {"IP:", GEN_IPADD}, {"email:", GEN_EMAIL}, {"URI:", GEN_URI}};
    OPENSSL_SCOPE;
    for (size_t i = 0; i < LENGTH(KINDS); i++) {
        const size_t size = strlen(KINDS[i].prefix);
        if (strncasecmp(name, KINDS[i].prefix, size) != 0)
            continue;
        SCOPED(GENERAL_NAME) made = NULL;
        if (is_plain_ascii(name + size) && (KINDS[i].type == GEN_URI || !strchr(name, ',')))
            made = a2i_GENERAL_NAME(NULL, NULL, NULL, KINDS[i].type, name + size, 0);
        if (!made)
            return FAIL(CKR_ARGUMENTS_BAD, "'%s' is not one valid name in ASCII", name);
        if (!sk_GENERAL_NAME_push(identity->names, made))
            return CKR_HOST_MEMORY;
        made = NULL;
        return CKR_OK;
    }
    return FAIL(CKR_ARGUMENTS_BAD, "'%s' must start with DNS:, IP:, email: or URI:", name);
}

static enum hash signer_hash(struct signer signer)
{
    if (signer.key->type == CKK_RSA || signer.key->curve == CURVE_P256)
        return HASH_SHA256;
    return signer.key->curve == CURVE_P384 ? HASH_SHA384 : HASH_SHA512;
}

/* OpenSSL has no setters for a certificate's algorithms and signature, only constant getters. */
static CK_RV set_algorithm(const X509_ALGOR *field, struct signer signer)
{
    const bool rsa = signer.key->type == CKK_RSA;
    const enum hash hash = signer_hash(signer);
    const int nid = rsa                   ? NID_sha256WithRSAEncryption
                    : hash == HASH_SHA256 ? NID_ecdsa_with_SHA256
                    : hash == HASH_SHA384 ? NID_ecdsa_with_SHA384
                                          : NID_ecdsa_with_SHA512;
    if (!X509_ALGOR_set0((X509_ALGOR *)field, OBJ_nid2obj(nid), rsa ? V_ASN1_NULL : V_ASN1_UNDEF,
                         NULL))
        return OPENSSL_FAILED("name a signature's algorithm");
    return CKR_OK;
}

/* Replaces `out` with what an i2d function has allocated, and frees that. */
static CK_RV take_der(uint8_t *const *der, int size, struct bytes *out)
{
    if (size <= 0)
        return OPENSSL_FAILED("encode a certificate");
    const CK_RV rv = bytes_set(out, view_of(*der, (size_t)size));
    OPENSSL_free(*der);
    return rv;
}

static CK_RV ecdsa_to_der(struct bytes *signature)
{
    const size_t half = signature->size / 2;
    SCOPED(BIGNUM) r = NULL;
    SCOPED(BIGNUM) s = NULL;
    TRY(bignum_from_view(view_of(signature->data, half), &r));
    TRY(bignum_from_view(view_after(VIEW(*signature), half), &s));
    SCOPED(ECDSA_SIG) pair = ECDSA_SIG_new();
    if (!pair || !ECDSA_SIG_set0(pair, r, s))
        return CKR_HOST_MEMORY;
    r = s = NULL;
    uint8_t *der = NULL;
    return take_der(&der, i2d_ECDSA_SIG(pair, &der), signature);
}

static CK_RV sign_into(const ASN1_BIT_STRING *field, struct signer signer, struct view message)
{
    AUTO(bytes) signature = {0};
    TRY(signer.sign(signer.context, signer_hash(signer), message, &signature));
    if (signer.key->type == CKK_EC)
        TRY(ecdsa_to_der(&signature));
    return asn1_set_bits((ASN1_BIT_STRING *)field, VIEW(signature));
}

static bool has_names(const struct identity *identity)
{
    return sk_GENERAL_NAME_num(identity->names) > 0;
}

static CK_RV fill_request(X509_REQ *request, const struct identity *identity,
                          const struct public_key *key)
{
    SCOPED(EVP_PKEY) pkey = NULL;
    SCOPED(X509_EXTENSIONS) extensions = NULL;
    TRY(public_key_to_pkey(key, &pkey));
    if (!X509_REQ_set_version(request, X509_REQ_VERSION_1) ||
        !X509_REQ_set_subject_name(request, identity->subject) ||
        !X509_REQ_set_pubkey(request, pkey))
        return OPENSSL_FAILED("fill in a request");
    if (has_names(identity) &&
        (X509V3_add1_i2d(&extensions, NID_subject_alt_name, identity->names, 0, 0) != 1 ||
         !X509_REQ_add_extensions(request, extensions)))
        return OPENSSL_FAILED("add names to a request");
    return CKR_OK;
}

CK_RV x509_sign_request(const struct identity *identity, struct signer signer, struct bytes *der)
{
    OPENSSL_SCOPE;
    SCOPED(X509_REQ) request = X509_REQ_new();
    if (!request)
        return CKR_HOST_MEMORY;
    TRY(fill_request(request, identity, signer.key));

    const ASN1_BIT_STRING *signature = NULL;
    const X509_ALGOR *algorithm = NULL;
    X509_REQ_get0_signature(request, &signature, &algorithm);
    TRY(set_algorithm(algorithm, signer));
    AUTO(bytes) message = {0};
    uint8_t *encoded = NULL;
    TRY(take_der(&encoded, i2d_re_X509_REQ_tbs(request, &encoded), &message));
    TRY(sign_into(signature, signer, VIEW(message)));
    return der_encode(request, ASN1_ITEM_rptr(X509_REQ), der);
}

static CK_RV add_extensions(X509 *certificate, const struct identity *identity,
                            const struct public_key *key)
{
    struct digest identifier;
    TRY(public_key_identifier(key, &identifier));
    SCOPED(BASIC_CONSTRAINTS) not_an_authority = BASIC_CONSTRAINTS_new();
    SCOPED(ASN1_OCTET_STRING) octets = ASN1_OCTET_STRING_new();
    if (!not_an_authority || !octets ||
        !ASN1_OCTET_STRING_set(octets, identifier.data, (int)identifier.size) ||
        X509_add1_ext_i2d(certificate, NID_basic_constraints, not_an_authority, 1, 0) != 1 ||
        X509_add1_ext_i2d(certificate, NID_subject_key_identifier, octets, 0, 0) != 1 ||
        (has_names(identity) &&
         X509_add1_ext_i2d(certificate, NID_subject_alt_name, identity->names, 0, 0) != 1))
        return OPENSSL_FAILED("add extensions to a certificate");
    return CKR_OK;
}

static CK_RV fill_certificate(X509 *certificate, const struct identity *identity, uint32_t days,
                              const struct public_key *key)
{
    uint8_t random[SERIAL_SIZE];
    SCOPED(BIGNUM) serial = NULL;
    SCOPED(EVP_PKEY) pkey = NULL;
    TRY(random_fill(random, sizeof random));
    TRY(bignum_from_view(ARRAY_VIEW(random), &serial));
    TRY(public_key_to_pkey(key, &pkey));
    if (!X509_set_version(certificate, X509_VERSION_3) ||
        !BN_to_ASN1_INTEGER(serial, X509_get_serialNumber(certificate)) ||
        !X509_set_subject_name(certificate, identity->subject) ||
        !X509_set_issuer_name(certificate, identity->subject) ||
        !X509_time_adj_ex(X509_getm_notBefore(certificate), 0, -CLOCK_SLACK_SECONDS, NULL) ||
        !X509_time_adj_ex(X509_getm_notAfter(certificate), (int)days, 0, NULL) ||
        !X509_set_pubkey(certificate, pkey))
        return OPENSSL_FAILED("fill in a certificate");
    return add_extensions(certificate, identity, key);
}

CK_RV x509_sign_certificate(const struct identity *identity, uint32_t days, struct signer signer,
                            struct bytes *der)
{
    OPENSSL_SCOPE;
    SCOPED(X509) certificate = X509_new();
    if (!certificate)
        return CKR_HOST_MEMORY;
    TRY(fill_certificate(certificate, identity, days, signer.key));

    const ASN1_BIT_STRING *signature = NULL;
    const X509_ALGOR *algorithm = NULL;
    X509_get0_signature(&signature, &algorithm, certificate);
    TRY(set_algorithm(algorithm, signer));
    TRY(set_algorithm(X509_get0_tbs_sigalg(certificate), signer));
    AUTO(bytes) message = {0};
    uint8_t *encoded = NULL;
    TRY(take_der(&encoded, i2d_re_X509_tbs(certificate, &encoded), &message));
    TRY(sign_into(signature, signer, VIEW(message)));
    return der_encode(certificate, ASN1_ITEM_rptr(X509), der);
}
