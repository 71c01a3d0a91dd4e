#include "base/text.h"

size_t text_decode(struct view text, uint32_t *code_point)
{
    static const uint32_t LEAST[] = {0, 0, 0x80, 0x800, 0x10000};
    if (text.size == 0)
        return 0;
    const uint8_t lead = text.data[0];
    const size_t size = lead < 0x80 ? 1 : lead < 0xc0 ? 0 : lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
    if (size == 0 || size > text.size || lead > 0xf4)
        return 0;

    uint32_t point = size == 1 ? lead : lead & (0x7fU >> size);
    for (size_t i = 1; i < size; i++) {
        if ((text.data[i] & 0xc0) != 0x80)
            return 0;
        point = point << 6 | (text.data[i] & 0x3fU);
    }
    if (point < LEAST[size] || point > 0x10ffff || (point >= 0xd800 && point <= 0xdfff))
        return 0;
    *code_point = point;
    return size;
}

bool text_is_printable(uint32_t point)
{
    const bool control = point < 0x20 || (point >= 0x7f && point < 0xa0);
    const bool layout =
        (point >= 0x2028 && point <= 0x202e) || (point >= 0x2066 && point <= 0x2069);
    return !control && !layout;
}

void text_escape(struct view text, char *out, size_t capacity)
{
    size_t used = 0;
    while (text.size > 0) {
        uint32_t point = 0;
        const size_t size = text_decode(text, &point);
        const bool plain = size > 0 && text_is_printable(point);
        const size_t shown = plain ? size : 4;
        if (used + shown >= capacity)
            break;
        if (plain) {
            memcpy(out + used, text.data, size);
        } else {
            out[used] = '\\';
            out[used + 1] = 'x';
            text_hex(view_of(text.data, 1), out + used + 2);
        }
        used += shown;
        text = view_after(text, plain ? size : 1);
    }
    out[used] = '\0';
}

void text_hex(struct view data, char *out)
{
    static const char DIGITS[] = "0123456789abcdef";
    for (size_t i = 0; i < data.size; i++) {
        out[2 * i] = DIGITS[data.data[i] >> 4];
        out[2 * i + 1] = DIGITS[data.data[i] & 15];
    }
    out[2 * data.size] = '\0';
}

static int hex_digit(uint8_t character)
{
    const int letter = character | 0x20;
    if (character >= '0' && character <= '9')
        return character - '0';
    return letter >= 'a' && letter <= 'f' ? letter - 'a' + 10 : -1;
}

bool text_unhex(struct view digits, uint8_t *out)
{
    for (size_t i = 0; i < digits.size / 2; i++) {
        const int high = hex_digit(digits.data[2 * i]);
        const int low = hex_digit(digits.data[2 * i + 1]);
        if (high < 0 || low < 0)
            return false;
        out[i] = (uint8_t)(high << 4 | low);
    }
    return digits.size % 2 == 0;
}

void text_pad(uint8_t *field, size_t size, const char *text)
{
    memset(field, ' ', size);
    view_copy(field, view_of(text, strnlen(text, size)));
}

bool text_is_utf8(struct view text)
{
    uint32_t point = 0;
    for (size_t size; (size = text_decode(text, &point)) > 0;)
        text = view_after(text, size);
    return text.size == 0;
}

bool text_is_space(uint8_t byte)
{
    return byte == ' ' || (byte >= '\t' && byte <= '\r');
}
