#include "tokens/pcr_list.h"

#include <stdio.h>
#include <strings.h>

#include "base/text.h"
#include "cli/output.h"
#include "cli/verb.h"

#define SEPARATORS "+, "

static bool is_word(struct view word, const char *wanted)
{
    return wanted && word.size == strlen(wanted) &&
           strncasecmp((const char *)word.data, wanted, word.size) == 0;
}

/* Gives what stands before `separator`, and leaves `*rest` empty or starting with that. */
static struct view take_until(struct view *rest, char separator)
{
    const uint8_t *end = memchr(rest->data, separator, rest->size);
    const struct view part = view_of(rest->data, end ? (size_t)(end - rest->data) : rest->size);
    *rest = view_after(*rest, part.size);
    return part;
}

static CK_RV find_pcr(struct view name, uint32_t *out)
{
    for (*out = 0; *out < PCR_COUNT; ++*out) {
        char number[sizeof "4294967295"];
        snprintf(number, sizeof number, "%u", *out);
        if (is_word(name, number) || is_word(name, pcr_name(*out)))
            return CKR_OK;
    }
    return FAIL(CKR_USAGE,
                "'%s' is no PCR; give numbers from 0 to 23, or names such as secure-boot-policy, "
                "joined by +",
                SHOWN(name));
}

static CK_RV add_value(uint32_t pcr, struct view digits, struct pcr_choice *choice)
{
    if (choice->stated >> pcr & 1)
        return FAIL(CKR_USAGE, "PCR %u can have only one value", pcr);
    if (view_starts_with(digits, "0x"))
        digits = view_after(digits, 2);
    if (digits.size != (size_t)2 * PCR_SIZE || !text_unhex(digits, choice->values[pcr]))
        return FAIL(CKR_USAGE, "the value of PCR %u must be %d hex digits, not '%s'", pcr,
                    2 * PCR_SIZE, SHOWN(digits));
    choice->stated |= UINT32_C(1) << pcr;
    return CKR_OK;
}

/* PCR[:sha256][=VALUE] */
static CK_RV add_pcr(struct view word, struct pcr_choice *choice)
{
    struct view value = word;
    struct view bank = take_until(&value, '=');
    uint32_t pcr = 0;
    TRY(find_pcr(take_until(&bank, ':'), &pcr));
    if (bank.size > 0 && !is_word(bank, ":sha256"))
        return FAIL(CKR_USAGE, "a token is bound to SHA-256 values, so '%s' can name no other bank",
                    SHOWN(word));
    choice->pcrs |= UINT32_C(1) << pcr;
    return value.size > 0 ? add_value(pcr, view_after(value, 1), choice) : CKR_OK;
}

CK_RV pcr_list_parse(const char *text, struct pcr_choice *out)
{
    *out = (struct pcr_choice){0};
    for (size_t size = 0; *(text += size + strspn(text + size, SEPARATORS));) {
        size = strcspn(text, SEPARATORS);
        TRY(add_pcr(view_of(text, size), out));
    }
    return out->pcrs != 0 ? CKR_OK
                          : FAIL(CKR_USAGE, "--pcrs names no PCR; give a list such as 0+7");
}

struct pcr_list pcr_list_text(uint32_t pcrs)
{
    struct pcr_list list = {""};
    size_t used = 0;
    for (uint32_t pcr = 0; pcr < PCR_COUNT; pcr++)
        if (pcrs >> pcr & 1)
            used += (size_t)snprintf(list.text + used, sizeof list.text - used, "%s%u",
                                     used > 0 ? "+" : "", pcr);
    return list;
}
