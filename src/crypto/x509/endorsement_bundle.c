#include "crypto/x509/endorsement_bundle.h"

#include <limits.h>
#include <openssl/x509.h>

#include "base/text.h"
#include "crypto/openssl.h"

DEFINE_SCOPED(X509, X509_free)
DEFINE_SCOPED(X509_NAME, X509_NAME_free)
DEFINE_SCOPED(BIO, BIO_free)

enum {
    OCTET_STRING = 0x04,
    SEQUENCE = 0x30,
    EXPLICIT_VERSION = 0xa0,
    FIELDS_BEFORE_SUBJECT = 4,     /* serial number, signature algorithm, issuer and validity */
    LEAST_CERTIFICATE_SIZE = 0x80, /* text that starts with "0" looks like a shorter SEQUENCE */
};

static bool starts_with(struct view der, uint8_t tag)
{
    return der.size > 0 && der.data[0] == tag;
}

/* Takes one DER item off `rest`, and gives what is inside it. */
static bool take_item(struct view *rest, struct view *content)
{
    const uint8_t *start = rest->data;
    long size = 0;
    int tag = 0;
    int class = 0;
    if (rest->size == 0 || rest->size > INT_MAX ||
        ASN1_get_object(&start, &size, &tag, &class, (long)rest->size) & ~V_ASN1_CONSTRUCTED)
        return false;
    *content = view_of(start, (size_t)size);
    *rest = view_after(*rest, (size_t)(start - rest->data) + content->size);
    return true;
}

static bool is_padding(uint8_t byte)
{
    return byte == 0 || byte == UINT8_MAX || text_is_space(byte);
}

bool bundle_next(struct view *rest, struct view *certificate)
{
    OPENSSL_SCOPE;
    while (rest->size > 0 && is_padding(rest->data[0]))
        *rest = view_after(*rest, 1);
    struct view outer = *rest;
    struct view inner = *rest;
    const bool wrapped = starts_with(outer, OCTET_STRING);
    if (wrapped && !take_item(&outer, &inner))
        return false;
    struct view after = inner;
    struct view content;
    if (!starts_with(inner, SEQUENCE) || !take_item(&after, &content) ||
        content.size < LEAST_CERTIFICATE_SIZE)
        return false;
    *certificate = view_of(inner.data, inner.size - after.size);
    *rest = wrapped ? outer : after;
    return true;
}

bool bundle_certificate_parses(struct view certificate)
{
    OPENSSL_SCOPE;
    SCOPED(X509) parsed = der_decode(certificate, ASN1_ITEM_rptr(X509), NULL);
    return parsed != NULL;
}

void bundle_certificate_subject(struct view certificate, char out[MAX_NAME_SIZE])
{
    OPENSSL_SCOPE;
    struct view parts;
    struct view fields;
    struct view passed;
    memset(out, 0, MAX_NAME_SIZE);
    if (!take_item(&certificate, &parts) || !take_item(&parts, &fields))
        return;
    for (int left = FIELDS_BEFORE_SUBJECT + starts_with(fields, EXPLICIT_VERSION); left > 0; left--)
        if (!take_item(&fields, &passed))
            return;
    SCOPED(X509_NAME) subject = der_decode(fields, ASN1_ITEM_rptr(X509_NAME), &passed);
    SCOPED(BIO) text = BIO_new(BIO_s_mem());
    if (subject && text && X509_NAME_print_ex(text, subject, 0, XN_FLAG_RFC2253) > 0)
        (void)BIO_read(text, out, MAX_NAME_SIZE - 1);
}

CK_RV bundle_append(struct bytes *chain, struct view bundle)
{
    for (struct view certificate; bundle_next(&bundle, &certificate);)
        if (bundle_certificate_parses(certificate))
            TRY(bytes_append(chain, certificate));
    return CKR_OK;
}
