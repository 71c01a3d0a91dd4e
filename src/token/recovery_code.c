#include "token/recovery_code.h"

#include "base/text.h"

enum {
    DIGITS = 2 * RECOVERY_CODE_BYTES,
    GROUP_DIGITS = 4,
    GROUPS = DIGITS / GROUP_DIGITS,
    GROUP_SIZE = GROUP_DIGITS + 1, /* with its dash */
};

struct spelling {
    uint8_t digits[DIGITS];
    size_t size; /* of all the digits in the entry, which may be more */
    size_t groups;
    bool has_stray; /* a character that is neither digit nor separator */
};

static void spelling_clear(struct spelling *spelling)
{
    wipe(spelling, sizeof *spelling);
}

/* ASCII's spaces and punctuation, and what word processors, PDFs and editors put in their place. */
static bool is_separator(uint32_t point)
{
    static const uint32_t ranges[][2] = {
        {'\t', '\r'},     {' ', '/'},       {':', '@'},       {'[', '`'},
        {'{', '~'},       {0xa0, 0xa0},     {0xad, 0xad},     {0x2000, 0x202f},
        {0x2212, 0x2212}, {0x3000, 0x3000}, {0xfeff, 0xfeff},
    };
    for (size_t i = 0; i < LENGTH(ranges); i++)
        if (point >= ranges[i][0] && point <= ranges[i][1])
            return true;
    return false;
}

/* The lower-case digit, or 0. A handwritten 0 or 1 is easily read as a letter that no code has. */
static uint8_t digit_of(uint32_t point)
{
    if (point >= 'A' && point <= 'Z')
        point += 'a' - 'A';
    if (point == 'o')
        return '0';
    if (point == 'i' || point == 'l')
        return '1';
    return (point >= '0' && point <= '9') || (point >= 'a' && point <= 'f') ? (uint8_t)point : 0;
}

static void scan(struct view entry, struct spelling *out)
{
    for (bool in_group = false; entry.size > 0 && !out->has_stray;) {
        uint32_t point = 0;
        const size_t length = text_decode(entry, &point);
        const uint8_t digit = length > 0 ? digit_of(point) : 0;
        out->has_stray = !digit && (length == 0 || !is_separator(point));
        if (digit && out->size < DIGITS)
            out->digits[out->size] = digit;
        out->size += digit != 0;
        out->groups += digit && !in_group;
        in_group = digit != 0;
        entry = view_after(entry, length);
    }
}

static CK_RV join_groups(const uint8_t digits[DIGITS], struct bytes *code)
{
    TRY(bytes_resize(code, GROUPS * GROUP_SIZE - 1));
    memset(code->data, '-', code->size);
    for (size_t i = 0; i < GROUPS; i++)
        memcpy(code->data + i * GROUP_SIZE, digits + i * GROUP_DIGITS, GROUP_DIGITS);
    return CKR_OK;
}

CK_RV recovery_code_spell(const uint8_t value[RECOVERY_CODE_BYTES], struct bytes *code)
{
    AUTO(bytes) digits = LOCKED_BYTES;
    TRY(bytes_resize(&digits, DIGITS + 1));
    text_hex(view_of(value, RECOVERY_CODE_BYTES), (char *)digits.data);
    return join_groups(digits.data, code);
}

CK_RV recovery_code_read(struct view entry, struct bytes *code)
{
    AUTO(spelling) spelling = {0};
    scan(entry, &spelling);
    if (spelling.has_stray)
        return FAIL(CKR_PIN_INCORRECT, "that is no recovery code, which is eight groups of four "
                                       "characters in 0-9 and a-f; no try was spent");
    if (spelling.size != DIGITS)
        return FAIL(CKR_PIN_INCORRECT,
                    "a recovery code has %d characters, in eight groups of four, and this has %zu; "
                    "no try was spent",
                    DIGITS, spelling.size);
    return join_groups(spelling.digits, code);
}

bool recovery_code_is_grouped(struct view entry)
{
    AUTO(spelling) spelling = {0};
    scan(entry, &spelling);
    return !spelling.has_stray && spelling.size == DIGITS && spelling.groups == GROUPS;
}
