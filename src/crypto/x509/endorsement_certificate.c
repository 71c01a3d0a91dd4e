#include "crypto/x509/endorsement_certificate.h"

#include <limits.h>
#include <openssl/x509v3.h>
#include <stdio.h>
#include <time.h>

#include "crypto/openssl.h"

#define TPM_MANUFACTURER "2.23.133.2.1"
#define TPM_MODEL "2.23.133.2.2"
#define TPM_VERSION "2.23.133.2.3"
#define ENDORSEMENT_PURPOSE "2.23.133.8.1"

enum {
    MAX_CHAIN_LENGTH = 16,
    MAX_AUTHORITIES = 4096,
    MAX_URL_SIZE = 256,
    LEAST_SECURITY_LEVEL = 2, /* no SHA-1 signature, and no RSA key below 2048 bits */
};

typedef STACK_OF(X509) CERTIFICATES;

static void certificates_free(CERTIFICATES *certificates)
{
    sk_X509_pop_free(certificates, X509_free);
}

DEFINE_SCOPED(CERTIFICATES, certificates_free)
DEFINE_SCOPED(X509_STORE, X509_STORE_free)
DEFINE_SCOPED(X509_STORE_CTX, X509_STORE_CTX_free)
DEFINE_SCOPED(GENERAL_NAMES, GENERAL_NAMES_free)
DEFINE_SCOPED(EXTENDED_KEY_USAGE, EXTENDED_KEY_USAGE_free)
DEFINE_SCOPED(AUTHORITY_INFO_ACCESS, AUTHORITY_INFO_ACCESS_free)
DEFINE_SCOPED(X509, X509_free)
DEFINE_SCOPED(BIO, BIO_free)

/* Takes one certificate off the front of `rest`. `out` stays NULL if there is none. */
static CK_RV take_certificate(struct view *rest, X509 **out)
{
    OSSL_LIB_CTX *context;
    TRY(crypto_context(&context));
    if (rest->size == 0 || rest->size > INT_MAX)
        return CKR_OK;
    SCOPED(X509) certificate = X509_new_ex(context, NULL);
    if (!certificate)
        return CKR_HOST_MEMORY;
    const uint8_t *end = rest->data;
    if (d2i_X509(&certificate, &end, (long)rest->size)) {
        *rest = view_after(*rest, (size_t)(end - rest->data));
        *out = TAKE(certificate);
    }
    return CKR_OK;
}

static CK_RV read_chain(struct view chain, int limit, CERTIFICATES **out)
{
    SCOPED(CERTIFICATES) certificates = sk_X509_new_null();
    if (!certificates)
        return CKR_HOST_MEMORY;
    do {
        if (sk_X509_num(certificates) == limit)
            return FAIL(CKR_DATA_INVALID, "there are more than %d certificates", limit);
        X509 *certificate = NULL;
        TRY(take_certificate(&chain, &certificate));
        if (!certificate)
            return FAIL(CKR_DATA_INVALID, "a certificate is missing or damaged");
        if (!sk_X509_push(certificates, certificate)) {
            X509_free(certificate);
            return CKR_HOST_MEMORY;
        }
    } while (chain.size > 0);
    *out = TAKE(certificates);
    return CKR_OK;
}

static bool has_oid(const ASN1_OBJECT *object, const char *oid)
{
    char text[32] = "";
    OBJ_obj2txt(text, sizeof text, object, 1);
    return strcmp(text, oid) == 0;
}

static void read_tpm_field(const X509_NAME *name, const char *oid, char out[MAX_TPM_FIELD_SIZE])
{
    for (int i = 0; i < X509_NAME_entry_count(name); i++) {
        const X509_NAME_ENTRY *entry = X509_NAME_get_entry(name, i);
        const ASN1_STRING *text = X509_NAME_ENTRY_get_data(entry);
        if (has_oid(X509_NAME_ENTRY_get_object(entry), oid) && ASN1_STRING_length(text) > 0)
            snprintf(out, MAX_TPM_FIELD_SIZE, "%.*s", ASN1_STRING_length(text),
                     (const char *)ASN1_STRING_get0_data(text));
    }
}

static void read_tpm_fields(const X509 *certificate, struct endorsement *out)
{
    SCOPED(GENERAL_NAMES) names = X509_get_ext_d2i(certificate, NID_subject_alt_name, NULL, NULL);
    for (int i = 0; i < sk_GENERAL_NAME_num(names); i++) {
        const GENERAL_NAME *name = sk_GENERAL_NAME_value(names, i);
        if (name->type != GEN_DIRNAME)
            continue;
        read_tpm_field(name->d.directoryName, TPM_MANUFACTURER, out->manufacturer);
        read_tpm_field(name->d.directoryName, TPM_MODEL, out->model);
        read_tpm_field(name->d.directoryName, TPM_VERSION, out->version);
    }
}

static CK_RV read_name(const X509_NAME *name, char out[MAX_ISSUER_SIZE])
{
    SCOPED(BIO) text = BIO_new(BIO_s_mem());
    if (!text)
        return CKR_HOST_MEMORY;
    memset(out, 0, MAX_ISSUER_SIZE);
    if (X509_NAME_print_ex(text, name, 0, XN_FLAG_RFC2253) > 0)
        (void)BIO_read(text, out, MAX_ISSUER_SIZE - 1);
    return CKR_OK;
}

/*
 * An authority may also certify keys that are not in a TPM, and such a key could open any
 * challenge. The purpose is optional in an endorsement certificate; naming the TPM is not.
 */
static bool is_for_endorsement(X509 *certificate, const struct endorsement *fields)
{
    if (X509_get_extension_flags(certificate) & (EXFLAG_CA | EXFLAG_INVALID))
        return false;
    if (!(X509_get_key_usage(certificate) & (KU_KEY_ENCIPHERMENT | KU_KEY_AGREEMENT)))
        return false;
    SCOPED(EXTENDED_KEY_USAGE)
    purposes = X509_get_ext_d2i(certificate, NID_ext_key_usage, NULL, NULL);
    for (int i = 0; i < sk_ASN1_OBJECT_num(purposes); i++)
        if (has_oid(sk_ASN1_OBJECT_value(purposes, i), ENDORSEMENT_PURPOSE))
            return true;
    return !purposes && fields->manufacturer[0] != '\0';
}

static CK_RV read_key(const X509 *certificate, struct public_key *out)
{
    AUTO(bytes) info = {0};
    TRY(der_encode(X509_get_X509_PUBKEY(certificate), ASN1_ITEM_rptr(X509_PUBKEY), &info));
    const CK_RV rv = public_key_from_info(VIEW(info), out);
    if (rv != CKR_OK && rv != CKR_HOST_MEMORY)
        return FAIL(CKR_DATA_INVALID, "the endorsement key is damaged or of an unsupported type");
    return rv;
}

CK_RV endorsement_read(struct view chain, struct endorsement *out)
{
    OPENSSL_SCOPE;
    SCOPED(CERTIFICATES) certificates = NULL;
    TRY(read_chain(chain, MAX_CHAIN_LENGTH, &certificates));
    X509 *certificate = sk_X509_value(certificates, 0);
    *out = (struct endorsement){0};
    read_tpm_fields(certificate, out);
    if (!is_for_endorsement(certificate, out))
        return FAIL(CKR_DATA_INVALID, "the certificate is not one for a TPM's endorsement key");
    TRY(read_name(X509_get_issuer_name(certificate), out->issuer));
    return read_key(certificate, &out->key);
}

/* Nuvoton's URLs have spaces in them. False if it does not fit. */
static bool escape_url(struct view url, char out[MAX_URL_SIZE])
{
    size_t used = 0;
    for (size_t i = 0; i < url.size && used < MAX_URL_SIZE; i++) {
        const bool plain = url.data[i] > ' ' && url.data[i] <= '~';
        used +=
            (size_t)snprintf(out + used, MAX_URL_SIZE - used, plain ? "%c" : "%%%02X", url.data[i]);
    }
    return used > 0 && used < MAX_URL_SIZE;
}

static bool read_issuer_url(const X509 *certificate, char out[MAX_URL_SIZE])
{
    SCOPED(AUTHORITY_INFO_ACCESS) list = X509_get_ext_d2i(certificate, NID_info_access, NULL, NULL);
    for (int i = 0; i < sk_ACCESS_DESCRIPTION_num(list); i++) {
        const ACCESS_DESCRIPTION *entry = sk_ACCESS_DESCRIPTION_value(list, i);
        if (OBJ_obj2nid(entry->method) == NID_ad_ca_issuers && entry->location->type == GEN_URI &&
            escape_url(asn1_view(entry->location->d.uniformResourceIdentifier), out))
            return true;
    }
    return false;
}

#define UNTRUSTED(...)          \
    FAIL(CKR_SIGNATURE_INVALID, \
         "the endorsement certificate does not lead to a trusted CA" __VA_ARGS__)

/* Whoever made the request chose this name and URL, so the advice is not to trust them. */
static CK_RV missing_issuer(const X509 *certificate)
{
    char issuer[MAX_ISSUER_SIZE];
    char url[MAX_URL_SIZE];
    TRY(read_name(X509_get_issuer_name(certificate), issuer));
    if (!read_issuer_url(certificate, url))
        return UNTRUSTED(": --ca lacks '%s'; get that certificate from the TPM's maker", issuer);
    return UNTRUSTED(": --ca lacks '%.300s', which the request says is at %s (add it only if you "
                     "know that it is the TPM maker's)",
                     issuer, url);
}

static void note_expiry(const X509 *certificate, struct endorsement *out)
{
    struct tm end;
    if (!ASN1_TIME_to_tm(X509_get0_notAfter(certificate), &end) ||
        strftime(out->expired, sizeof out->expired, "%Y-%m-%d", &end) == 0)
        strcpy(out->expired, "unknown");
}

/* Lets the check go on, so that an expired certificate's other faults are still found. */
static int pass_expired_endorsement(int sound, X509_STORE_CTX *check)
{
    if (sound || X509_STORE_CTX_get_error(check) != X509_V_ERR_CERT_HAS_EXPIRED ||
        X509_STORE_CTX_get_error_depth(check) != 0)
        return sound;
    note_expiry(X509_STORE_CTX_get_current_cert(check), X509_STORE_CTX_get_app_data(check));
    return 1;
}

static CK_RV explain_refusal(const X509_STORE_CTX *check)
{
    const int error = X509_STORE_CTX_get_error(check);
    const X509 *culprit = X509_STORE_CTX_get_current_cert(check);
    if (culprit && (error == X509_V_ERR_UNABLE_TO_GET_ISSUER_CERT_LOCALLY ||
                    error == X509_V_ERR_UNABLE_TO_GET_ISSUER_CERT ||
                    error == X509_V_ERR_SELF_SIGNED_CERT_IN_CHAIN))
        return missing_issuer(culprit);
    if (!culprit || X509_STORE_CTX_get_error_depth(check) == 0)
        return UNTRUSTED(" (%s)", X509_verify_cert_error_string(error));
    char subject[MAX_ISSUER_SIZE];
    TRY(read_name(X509_get_subject_name(culprit), subject));
    return UNTRUSTED(" ('%s': %s)", subject, X509_verify_cert_error_string(error));
}

CK_RV endorsement_verify(struct view chain, const struct endorsement_trust *trust,
                         struct endorsement *endorsement)
{
    OPENSSL_SCOPE;
    OSSL_LIB_CTX *context;
    TRY(crypto_context(&context));
    SCOPED(CERTIFICATES) offered = NULL;
    SCOPED(CERTIFICATES) trusted = NULL;
    TRY(read_chain(chain, MAX_CHAIN_LENGTH, &offered));
    TRY(read_chain(trust->authorities, MAX_AUTHORITIES, &trusted));

    /* An empty store, so that the system's authorities count for nothing. */
    SCOPED(X509_STORE) store = X509_STORE_new();
    SCOPED(X509_STORE_CTX) check = X509_STORE_CTX_new_ex(context, NULL);
    if (!store || !check ||
        !X509_STORE_CTX_init(check, store, sk_X509_value(offered, 0), offered) ||
        !X509_STORE_CTX_set_app_data(check, endorsement))
        return OPENSSL_FAILED("start checking a certificate");
    X509_STORE_CTX_set0_trusted_stack(check, trusted);
    X509_STORE_CTX_set_flags(check, X509_V_FLAG_PARTIAL_CHAIN);
    X509_VERIFY_PARAM_set_auth_level(X509_STORE_CTX_get0_param(check), LEAST_SECURITY_LEVEL);
    X509_STORE_CTX_set_verify_cb(check, pass_expired_endorsement);
    endorsement->expired[0] = '\0';
    if (X509_verify_cert(check) != 1)
        return explain_refusal(check);
    if (endorsement->expired[0] != '\0' && !trust->allows_expired)
        return FAIL(CKR_SIGNATURE_INVALID,
                    "the endorsement certificate expired on %s; --allow-expired accepts it",
                    endorsement->expired);
    return CKR_OK;
}
