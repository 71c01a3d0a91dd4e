#include "crypto/key_file/pem.h"

#include <limits.h>

#include "crypto/openssl.h"

enum {
    BYTES_PER_LINE = 48
};

static CK_RV append_base64(struct bytes *out, struct view data)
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
    return append_base64(out, data);
}

static CK_RV append_boundary(struct bytes *out, const char *start, const char *type)
{
    TRY(bytes_append(out, view_of_string(start)));
    TRY(bytes_append(out, view_of_string(type)));
    return bytes_append(out, view_of_string("-----\n"));
}

CK_RV pem_encode(const char *type, struct view der, struct bytes *out)
{
    bytes_clear(out);
    TRY(append_boundary(out, "-----BEGIN ", type));
    while (der.size > 0) {
        const size_t size = der.size < BYTES_PER_LINE ? der.size : BYTES_PER_LINE;
        TRY(append_base64(out, view_of(der.data, size)));
        TRY(bytes_append(out, view_of_string("\n")));
        der = view_after(der, size);
    }
    return append_boundary(out, "-----END ", type);
}

static bool is_space(uint8_t byte)
{
    return byte == ' ' || (byte >= '\t' && byte <= '\r');
}

CK_RV base64_decode(struct view text, struct bytes *out)
{
    AUTO(bytes) digits = {.locked = out->locked};
    TRY(bytes_resize(&digits, text.size));
    size_t size = 0;
    size_t padding = 0;
    for (size_t i = 0; i < text.size; i++) {
        const uint8_t digit = text.data[i];
        if (is_space(digit))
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

/* Moves `text` past the first `mark`, and gives what stood before it. */
static bool take_until(struct view *text, const char *mark, struct view *before)
{
    const uint8_t *at = text->size > 0 ? memmem(text->data, text->size, mark, strlen(mark)) : NULL;
    if (!at)
        return false;
    *before = view_of(text->data, (size_t)(at - text->data));
    *text = view_after(*text, before->size + strlen(mark));
    return true;
}

static struct view take_word(struct view *text)
{
    while (text->size > 0 && is_space(text->data[0]))
        *text = view_after(*text, 1);
    struct view word = view_of(text->data, 0);
    while (word.size < text->size && !is_space(text->data[word.size]))
        word.size++;
    *text = view_after(*text, word.size);
    return word;
}

bool pem_next(struct view *text, struct pem_block *out)
{
    struct view skipped;
    *out = (struct pem_block){0};
    if (!take_until(text, "-----BEGIN ", &skipped) || !take_until(text, "-----", &out->type))
        return false;
    out->complete = take_until(text, "-----END ", &out->base64);
    if (take_until(&out->base64, "DEK-Info:", &skipped))
        out->dek_info = take_word(&out->base64);
    return true;
}
