#include "crypto/base64.h"

#include <limits.h>

#include "base/text.h"
#include "crypto/openssl.h"

CK_RV base64_append(struct bytes *out, struct view data)
{
    if (data.size > INT_MAX / 2)
        return CKR_DATA_LEN_RANGE;
    const size_t start = out->size;
    const size_t size = (data.size + 2) / 3 * 4;
    TRY(bytes_resize(out, start + size + 1));
    EVP_EncodeBlock(out->data + start, data.data, (int)data.size);
    return bytes_resize(out, start + size);
}

CK_RV base64_encode(struct view data, struct bytes *out)
{
    bytes_clear(out);
    return base64_append(out, data);
}

CK_RV base64_decode(struct view text, struct bytes *out)
{
    AUTO(bytes) digits = {.locked = out->locked};
    TRY(bytes_resize(&digits, text.size));
    size_t size = 0;
    size_t padding = 0;
    for (size_t i = 0; i < text.size; i++) {
        const uint8_t digit = text.data[i];
        if (text_is_space(digit))
            continue;
        /* OpenSSL would take padding anywhere, and a dash for the end of the text. */
        if (digit == '-' || (padding > 0 && digit != '='))
            return CKR_DATA_INVALID;
        padding += digit == '=';
        digits.data[size++] = digit;
    }
    if (size == 0 || size % 4 != 0 || size > INT_MAX || padding > 2)
        return CKR_DATA_INVALID;
    TRY(bytes_resize(out, size / 4 * 3));
    if (EVP_DecodeBlock(out->data, digits.data, (int)size) != (int)out->size)
        return CKR_DATA_INVALID;
    return bytes_resize(out, out->size - padding);
}
