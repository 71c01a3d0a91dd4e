#include "tokens/recovery_code.h"

#include <ctype.h>
#include <stdio.h>

#include "base/text.h"
#include "cli/output.h"
#include "cli/question.h"
#include "crypto/random.h"
#include "token/login.h"

enum {
    GROUPS = 8,
    GROUP_SIZE = 5, /* 16 bits, as four digits and a dash */
    CODE_SIZE = GROUPS * GROUP_SIZE - 1,
};

CK_RV recovery_make(struct bytes *code)
{
    AUTO(secret) random = {0};
    TRY(random_fill(random.data, sizeof random.data));
    TRY(bytes_resize(code, CODE_SIZE + 1));
    for (size_t i = 0; i < GROUPS; i++) {
        text_hex(view_of(random.data + 2 * i, 2), (char *)code->data + GROUP_SIZE * i);
        code->data[GROUP_SIZE * i + 4] = '-';
    }
    return bytes_resize(code, CODE_SIZE);
}

CK_RV recovery_show(const char *token_label, struct view code)
{
    say_nothing();
    say("The recovery code for token '%s' is", token_label);
    fprintf(stderr, "\n    %.*s\n\n", (int)code.size, (const char *)code.data);
    say("Keep it away from this machine: it is not shown again. With it,");
    say("'holdfast pin reset' replaces a PIN that is forgotten or locked.");
    say_nothing();
    if (ferror(stderr))
        return FAIL(CKR_FUNCTION_FAILED, "cannot show the recovery code, so nothing has changed");
    return CKR_OK;
}

static bool is_code(struct view text)
{
    for (size_t i = 0; i < text.size; i++) {
        const uint8_t byte = text.data[i];
        if (i % GROUP_SIZE == 4 ? byte != '-' : !isxdigit(byte) || isupper(byte))
            return false;
    }
    return text.size == CODE_SIZE;
}

/* A code is shown indented, and is often copied so. An SO PIN of any other shape stays as it is. */
static CK_RV drop_indentation(struct bytes *entry)
{
    struct view text = VIEW(*entry);
    while (text.size > 0 && isblank(text.data[0]))
        text = view_after(text, 1);
    while (text.size > 0 && isblank(text.data[text.size - 1]))
        text.size--;
    if (!is_code(text))
        return CKR_OK;
    view_copy(entry->data, text);
    return bytes_resize(entry, text.size);
}

CK_RV recovery_login(const struct invocation *invocation, struct token *token, struct bytes *code)
{
    char what[96];
    snprintf(what, sizeof what, "recovery code (SO PIN) for token '%s'", token_label(token));
    TRY(ask_secret(invocation, "so-pin-file", what, code));
    TRY(drop_indentation(code));
    const CK_RV rv = token_login(token, CKU_SO, VIEW(*code));
    if (rv == CKR_PIN_INCORRECT && !is_code(VIEW(*code)))
        return FAIL(rv,
                    "%s. A recovery code is eight groups of four, in 0-9 and a-f, with dashes "
                    "between them",
                    explain(rv));
    return rv;
}
