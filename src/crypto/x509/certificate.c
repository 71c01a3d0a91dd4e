#include "crypto/x509/certificate.h"

#include <openssl/x509v3.h>
#include <time.h>

#include "crypto/openssl.h"

DEFINE_SCOPED(X509, X509_free)
DEFINE_SCOPED(X509_REQ, X509_REQ_free)
DEFINE_SCOPED(BIO, BIO_free)
DEFINE_SCOPED(ASN1_BIT_STRING, ASN1_BIT_STRING_free)

enum {
    USAGE_BITS = 7 /* enum key_usage follows the extension's own order */
};

void certificate_facts_clear(struct certificate_facts *facts)
{
    bytes_clear(&facts->subject);
    bytes_clear(&facts->issuer);
    bytes_clear(&facts->serial);
}

static CK_RV decode(struct view der, X509 **out)
{
    *out = der_decode(der, ASN1_ITEM_rptr(X509), NULL);
    return *out ? CKR_OK : FAIL(CKR_DATA_INVALID, "the certificate is damaged");
}

static CK_RV read_usage(const X509 *certificate, struct certificate_facts *out)
{
    int critical = 0;
    SCOPED(ASN1_BIT_STRING) bits = X509_get_ext_d2i(certificate, NID_key_usage, &critical, NULL);
    if (!bits && critical != -1)
        return FAIL(CKR_DATA_INVALID, "the certificate's keyUsage is damaged or given twice");
    out->limits_usage = bits != NULL;
    out->usage = 0;
    for (int i = 0; bits && i < USAGE_BITS; i++)
        if (ASN1_BIT_STRING_get_bit(bits, i))
            out->usage |= 1U << i;
    return CKR_OK;
}

static CK_RV read_texts(const X509 *certificate, struct certificate_facts *out)
{
    const unsigned long style = XN_FLAG_RFC2253 & ~(unsigned long)ASN1_STRFLGS_ESC_MSB;
    SCOPED(BIO) text = BIO_new(BIO_s_mem());
    if (!text)
        return CKR_HOST_MEMORY;
    struct tm end;
    if (X509_NAME_print_ex(text, X509_get_subject_name(certificate), 0, style) < 0 ||
        !ASN1_TIME_to_tm(X509_get0_notAfter(certificate), &end))
        return FAIL(CKR_DATA_INVALID, "the certificate's subject or dates are damaged");
    const int size = BIO_read(text, out->subject_text, sizeof out->subject_text - 1);
    out->subject_text[size > 0 ? size : 0] = '\0';
    if (strftime(out->expires, sizeof out->expires, "%Y-%m-%d", &end) == 0)
        out->expires[0] = '\0';
    return CKR_OK;
}

CK_RV certificate_describe(struct view der, struct certificate_facts *out)
{
    OPENSSL_SCOPE;
    SCOPED(X509) certificate = NULL;
    TRY(decode(der, &certificate));
    TRY(der_encode(X509_get_subject_name(certificate), ASN1_ITEM_rptr(X509_NAME), &out->subject));
    TRY(der_encode(X509_get_issuer_name(certificate), ASN1_ITEM_rptr(X509_NAME), &out->issuer));
    TRY(der_encode(X509_get0_serialNumber(certificate), ASN1_ITEM_rptr(ASN1_INTEGER),
                   &out->serial));
    const ASN1_BIT_STRING *bits = X509_get0_pubkey_bitstr(certificate);
    const struct view key = view_of(ASN1_STRING_get0_data(bits), (size_t)ASN1_STRING_length(bits));
    TRY(hash_parts(HASH_SHA1, PARTS(key), &out->key_identifier));
    TRY(read_usage(certificate, out));
    return read_texts(certificate, out);
}

CK_RV certificate_public_key(struct view der, struct public_key *out)
{
    OPENSSL_SCOPE;
    SCOPED(X509) certificate = NULL;
    AUTO(bytes) info = {0};
    TRY(decode(der, &certificate));
    TRY(der_encode(X509_get_X509_PUBKEY(certificate), ASN1_ITEM_rptr(X509_PUBKEY), &info));
    return public_key_from_info(VIEW(info), out);
}

CK_RV certificate_request_public_key(struct view der, struct public_key *out)
{
    OPENSSL_SCOPE;
    SCOPED(X509_REQ) request = der_decode(der, ASN1_ITEM_rptr(X509_REQ), NULL);
    AUTO(bytes) info = {0};
    if (!request)
        return FAIL(CKR_DATA_INVALID, "the certificate request is damaged");
    TRY(der_encode(X509_REQ_get_X509_PUBKEY(request), ASN1_ITEM_rptr(X509_PUBKEY), &info));
    return public_key_from_info(VIEW(info), out);
}
