#include "certificates/subject.h"

#include "base/text.h"
#include "cli/output.h"

#define MALFORMED                                                                               \
    FAIL(CKR_ARGUMENTS_BAD, "write the subject as '/O=Example/CN=me' or as 'CN=me,O=Example', " \
                            "with a backslash before a +, / or comma that is part of a value")

struct reader {
    struct view rest;
    uint8_t separator; /* a slash in OpenSSL's form, and a comma in that of RFC 4514 */
};

static bool next_is(const struct reader *reader, uint8_t byte)
{
    return reader->rest.size > 0 && reader->rest.data[0] == byte;
}

static bool take(struct reader *reader, uint8_t byte)
{
    const bool found = next_is(reader, byte);
    reader->rest = view_after(reader->rest, found);
    return found;
}

static void skip_spaces(struct reader *reader)
{
    while (next_is(reader, ' '))
        reader->rest = view_after(reader->rest, 1);
}

static bool is_at_end_of_field(const struct reader *reader)
{
    return reader->rest.size == 0 || next_is(reader, reader->separator) || next_is(reader, '+');
}

/* Leaves a string in `out`, and moves past the equals sign. */
static CK_RV take_type(struct reader *reader, struct bytes *out)
{
    skip_spaces(reader);
    while (!is_at_end_of_field(reader) && !next_is(reader, '=') && !next_is(reader, ' ')) {
        TRY(bytes_append(out, view_of(reader->rest.data, 1)));
        reader->rest = view_after(reader->rest, 1);
    }
    skip_spaces(reader);
    if (out->size == 0 || !take(reader, '='))
        return MALFORMED;
    return bytes_resize(out, out->size + 1);
}

/* One byte of a value, or what an escape stands for. Only RFC 4514 has escapes in hex. */
static CK_RV take_byte(struct reader *reader, uint8_t *out)
{
    const bool escaped = take(reader, '\\');
    if (reader->rest.size == 0)
        return MALFORMED;
    const bool in_hex = escaped && reader->separator == ',' && reader->rest.size >= 2 &&
                        text_unhex(view_of(reader->rest.data, 2), out);
    if (!in_hex)
        *out = reader->rest.data[0];
    reader->rest = view_after(reader->rest, in_hex ? 2 : 1);
    return *out ? CKR_OK : MALFORMED;
}

/* Whether a value is in quotes or is DER in hex, as some programs print it. */
static bool is_encoded(struct reader reader)
{
    uint8_t tag_and_length[2];
    return next_is(&reader, '"') || (take(&reader, '#') && reader.rest.size >= 4 &&
                                     text_unhex(view_of(reader.rest.data, 4), tag_and_length));
}

/* OpenSSL keeps the spaces around a value. RFC 4514 keeps those that are escaped. */
static CK_RV take_value(struct reader *reader, struct bytes *out)
{
    const bool trims = reader->separator == ',';
    if (trims)
        skip_spaces(reader);
    if (trims && is_encoded(*reader))
        return FAIL(CKR_ARGUMENTS_BAD, "write a subject's values as plain text, not in quotes or "
                                       "hex; a \" or # at the start of one needs a backslash");
    size_t kept = 0;
    while (!is_at_end_of_field(reader)) {
        const bool counts = !trims || !next_is(reader, ' ');
        uint8_t byte = 0;
        TRY(take_byte(reader, &byte));
        TRY(bytes_append(out, view_of(&byte, 1)));
        if (counts)
            kept = out->size;
    }
    return bytes_resize(out, kept);
}

static CK_RV take_field(struct reader *reader, bool joins, struct identity *identity)
{
    AUTO(bytes) type = {0};
    AUTO(bytes) content = {0};
    TRY(take_type(reader, &type));
    TRY(take_value(reader, &content));
    if (content.size == 0 && reader->separator == '/') {
        say("The subject's %s is empty, and is left out.", (const char *)type.data);
        return CKR_OK;
    }
    const struct field_place place = {.at_start = reader->separator == ',', .joins = joins};
    return identity_add_field(identity, (const char *)type.data, VIEW(content), place);
}

CK_RV subject_parse(struct view text, struct identity *identity)
{
    if (text.size == 0)
        return MALFORMED;
    struct reader reader = {.rest = text, .separator = text.data[0] == '/' ? '/' : ','};
    take(&reader, '/');
    for (bool joins = false; reader.rest.size > 0;) {
        TRY(take_field(&reader, joins, identity));
        joins = !take(&reader, reader.separator) && take(&reader, '+');
        if (joins && reader.rest.size == 0)
            return MALFORMED;
    }
    return CKR_OK;
}
