/* Numbers and DER, between OpenSSL's types and ours. */
#include "crypto/openssl.h"

#include <limits.h>

CK_RV bignum_context(BN_CTX **out)
{
    OSSL_LIB_CTX *context = NULL;
    TRY(crypto_context(&context));
    *out = BN_CTX_secure_new_ex(context);
    return *out ? CKR_OK : CKR_HOST_MEMORY;
}

CK_RV bignum_from_view(struct view number, BIGNUM **out)
{
    if (number.size > INT_MAX)
        return CKR_HOST_MEMORY;
    /* Being "secure" also makes OpenSSL wipe the copies that it puts in parameter lists. */
    SCOPED(BIGNUM) made = BN_secure_new();
    if (!made || (number.size > 0 && !BN_bin2bn(number.data, (int)number.size, made)))
        return CKR_HOST_MEMORY;
    *out = TAKE(made);
    return CKR_OK;
}

CK_RV bignum_to_bytes(const BIGNUM *number, size_t size, struct bytes *out)
{
    TRY(bytes_resize(out, size > 0 ? size : (size_t)BN_num_bytes(number)));
    if (out->size > 0 && BN_bn2binpad(number, out->data, (int)out->size) < 0)
        return OPENSSL_FAILED("fit a number into its field");
    return CKR_OK;
}

CK_RV der_encode(const void *value, const ASN1_ITEM *item, struct bytes *out)
{
    const int size = ASN1_item_i2d(value, NULL, item);
    if (size <= 0)
        return OPENSSL_FAILED("encode DER");
    TRY(bytes_resize(out, (size_t)size));
    uint8_t *cursor = out->data;
    if (ASN1_item_i2d(value, &cursor, item) != size)
        return OPENSSL_FAILED("encode DER");
    return CKR_OK;
}

void *der_decode(struct view der, const ASN1_ITEM *item, struct view *rest)
{
    if (der.size == 0 || der.size > INT_MAX)
        return NULL;
    const uint8_t *cursor = der.data;
    ASN1_VALUE *decoded = ASN1_item_d2i(NULL, &cursor, (long)der.size, item);
    if (!decoded)
        return NULL;
    const struct view unread = view_after(der, (size_t)(cursor - der.data));
    if (rest) {
        *rest = unread;
    } else if (unread.size > 0) {
        ASN1_item_free(decoded, item);
        return NULL;
    }
    return decoded;
}

struct view asn1_view(const ASN1_STRING *string)
{
    return view_of(ASN1_STRING_get0_data(string), (size_t)ASN1_STRING_length(string));
}

CK_RV asn1_set(ASN1_STRING *string, struct view content)
{
    if (content.size > INT_MAX || !ASN1_STRING_set(string, content.data, (int)content.size))
        return CKR_HOST_MEMORY;
    return CKR_OK;
}

/* OpenSSL 4 hides a string's fields, and has functions for a BIT STRING that 3.0 lacks. */
#if OPENSSL_VERSION_MAJOR >= 4

CK_RV asn1_set_bits(ASN1_BIT_STRING *string, struct view content)
{
    return ASN1_BIT_STRING_set1(string, content.data, content.size, 0) ? CKR_OK : CKR_HOST_MEMORY;
}

bool asn1_has_whole_bytes(const ASN1_BIT_STRING *string)
{
    size_t size = 0;
    int unused_bits = 0;
    return ASN1_BIT_STRING_get_length(string, &size, &unused_bits) && unused_bits == 0;
}

#else

CK_RV asn1_set_bits(ASN1_BIT_STRING *string, struct view content)
{
    /* Without this flag, OpenSSL would leave out the trailing zero bits. */
    string->flags = ASN1_STRING_FLAG_BITS_LEFT;
    return asn1_set(string, content);
}

bool asn1_has_whole_bytes(const ASN1_BIT_STRING *string)
{
    const long unused_bits = string->flags & 0x07;
    return unused_bits == 0;
}

#endif
