#include "crypto/key_file/pem.h"

#include "base/text.h"

enum {
    BYTES_PER_LINE = 48
};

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
        TRY(base64_append(out, view_of(der.data, size)));
        TRY(bytes_append(out, view_of_string("\n")));
        der = view_after(der, size);
    }
    return append_boundary(out, "-----END ", type);
}

CK_RV pem_unquote(struct view text, struct bytes *out)
{
    static const struct {
        const char *written;
        uint8_t meant;
    } SPELLINGS[] = {{">", ' '},    {"|", ' '},    {"\xc2\xa0", ' '},
                     {"\\n", '\n'}, {"\\r", '\r'}, {"\\/", '/'}};
    TRY(bytes_resize(out, text.size));
    size_t size = 0;
    for (size_t step = 1; text.size > 0; text = view_after(text, step), size++) {
        out->data[size] = text.data[0];
        step = 1;
        for (size_t i = 0; i < LENGTH(SPELLINGS); i++) {
            const struct view written = view_of_string(SPELLINGS[i].written);
            if (text.size >= written.size && memcmp(text.data, written.data, written.size) == 0) {
                out->data[size] = SPELLINGS[i].meant;
                step = written.size;
            }
        }
    }
    return bytes_resize(out, size);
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
    while (text->size > 0 && text_is_space(text->data[0]))
        *text = view_after(*text, 1);
    struct view word = view_of(text->data, 0);
    while (word.size < text->size && !text_is_space(text->data[word.size]))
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
