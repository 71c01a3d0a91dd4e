#include "tokens/pcr_list.h"

#include <stdio.h>
#include <strings.h>

#include "cli/output.h"
#include "cli/verb.h"

#define SEPARATORS "+, "

static bool is_word(struct view word, const char *wanted)
{
    return wanted && word.size == strlen(wanted) &&
           strncasecmp((const char *)word.data, wanted, word.size) == 0;
}

static CK_RV add_pcr(struct view word, uint32_t *pcrs)
{
    const uint8_t *colon = memchr(word.data, ':', word.size);
    const struct view name = view_of(word.data, colon ? (size_t)(colon - word.data) : word.size);
    if (memchr(word.data, '=', word.size) ||
        (colon && !is_word(view_after(word, name.size), ":sha256")))
        return FAIL(CKR_USAGE,
                    "a token is bound to the present SHA-256 value of a PCR, so '%s' "
                    "can name no other bank or value",
                    SHOWN(word));
    for (uint32_t pcr = 0; pcr < PCR_COUNT; pcr++) {
        char number[sizeof "23"];
        snprintf(number, sizeof number, "%u", pcr);
        if (is_word(name, number) || is_word(name, pcr_name(pcr))) {
            *pcrs |= UINT32_C(1) << pcr;
            return CKR_OK;
        }
    }
    return FAIL(CKR_USAGE,
                "'%s' is no PCR; give numbers from 0 to 23, or names such as secure-boot-policy, "
                "joined by +",
                SHOWN(word));
}

CK_RV pcr_list_parse(const char *text, uint32_t *out)
{
    *out = 0;
    for (size_t size = 0; *(text += size + strspn(text + size, SEPARATORS));) {
        size = strcspn(text, SEPARATORS);
        TRY(add_pcr(view_of(text, size), out));
    }
    return *out != 0 ? CKR_OK : FAIL(CKR_USAGE, "--pcrs names no PCR; give a list such as 0+7");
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
