#include "certificates/subject.h"

#define MALFORMED \
    FAIL(CKR_ARGUMENTS_BAD, "write the subject as '/O=Example/CN=me' or as 'CN=me,O=Example'")

/* Replaces `out` with what stands before `end`, without the plain spaces around it. */
static CK_RV take_part(struct view *text, uint8_t end, struct bytes *out)
{
    size_t kept = 0;
    bytes_clear(out);
    while (text->size > 0 && text->data[0] != end) {
        const bool escaped = text->data[0] == '\\';
        if (escaped && text->size == 1)
            return MALFORMED;
        const uint8_t byte = text->data[escaped];
        *text = view_after(*text, escaped ? 2 : 1);
        const bool counts = escaped || byte != ' ';
        if (counts || out->size > 0)
            TRY(bytes_append(out, view_of(&byte, 1)));
        if (counts)
            kept = out->size;
    }
    return bytes_resize(out, kept);
}

static CK_RV take_field(struct view *text, uint8_t separator, struct identity *identity)
{
    AUTO(bytes) type = {0};
    AUTO(bytes) content = {0};
    TRY(take_part(text, '=', &type));
    if (text->size == 0 || type.size == 0 || memchr(type.data, separator, type.size))
        return MALFORMED;
    *text = view_after(*text, 1);
    TRY(take_part(text, separator, &content));
    TRY(bytes_resize(&type, type.size + 1));
    return identity_add_field(identity, (const char *)type.data, VIEW(content), separator == ',');
}

CK_RV subject_parse(struct view text, struct identity *identity)
{
    const bool slashes = text.size > 0 && text.data[0] == '/';
    text = view_after(text, slashes ? 1 : 0);
    do {
        TRY(take_field(&text, slashes ? '/' : ',', identity));
        text = view_after(text, text.size > 0 ? 1 : 0);
    } while (text.size > 0);
    return CKR_OK;
}
