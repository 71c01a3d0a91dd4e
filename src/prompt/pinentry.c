/* Asking through one of GnuPG's pinentry programs, which speak the line protocol Assuan. */
#include "prompt/pinentry.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/settings.h"

enum {
    MAX_LINE_SIZE = 1000,
    MAX_REPLY_LINES = 100,

    /* libgpg-error's codes, which are the low bits of an ERR line's number. */
    ERROR_CODE_MASK = 0xffff,
    ERROR_TIMEOUT = 62,
    ERROR_CANCELED = 99,
    ERROR_NOT_CONFIRMED = 114,
    ERROR_FULLY_CANCELED = 198,
};

static unsigned digit_value(uint8_t digit)
{
    return digit <= '9' ? digit - (unsigned)'0' : (digit | 0x20U) - 'a' + 10;
}

static CK_RV append_decoded(struct bytes *out, struct view text)
{
    while (text.size > 0) {
        const uint8_t *at = text.data;
        const bool escaped = text.size >= 3 && at[0] == '%' && isxdigit(at[1]) && isxdigit(at[2]);
        TRY(bytes_resize(out, out->size + 1));
        out->data[out->size - 1] =
            escaped ? (uint8_t)(digit_value(at[1]) << 4 | digit_value(at[2])) : at[0];
        text = view_after(text, escaped ? 3 : 1);
    }
    return CKR_OK;
}

static CK_RV refusal(struct view number)
{
    char digits[12] = "";
    view_copy(digits, view_of(number.data, number.size < 11 ? number.size : 11));
    const unsigned long code = strtoul(digits, NULL, 10) & ERROR_CODE_MASK;
    const bool declined = code == ERROR_CANCELED || code == ERROR_FULLY_CANCELED ||
                          code == ERROR_TIMEOUT || code == ERROR_NOT_CONFIRMED;
    return declined ? CKR_FUNCTION_CANCELED : CKR_USER_NOT_LOGGED_IN;
}

/* Reads up to OK or ERR, and appends the reply's data to `data` unless that is NULL. */
static CK_RV read_reply(const struct prompt_process *process, struct bytes *data)
{
    AUTO(bytes) line = LOCKED_BYTES;
    for (int i = 0; i < MAX_REPLY_LINES; i++) {
        TRY(prompt_process_read_line(process, &line));
        if (view_starts_with(VIEW(line), "OK"))
            return CKR_OK;
        if (view_starts_with(VIEW(line), "ERR "))
            return refusal(view_after(VIEW(line), 4));
        if (data && view_starts_with(VIEW(line), "D "))
            TRY(append_decoded(data, view_after(VIEW(line), 2)));
    }
    return CKR_USER_NOT_LOGGED_IN;
}

/* Sends `command` with `text` escaped after it, so that no text can start a command. */
static CK_RV instruct(const struct prompt_process *process, const char *command, const char *text)
{
    char line[MAX_LINE_SIZE];
    size_t used = (size_t)snprintf(line, sizeof line, "%s", command);
    for (; *text && used + sizeof "%00\n" <= sizeof line; text++) {
        const unsigned byte = (unsigned char)*text;
        if (byte < ' ' || byte == '%')
            used += (size_t)snprintf(line + used, sizeof line - used, "%%%02X", byte);
        else
            line[used++] = *text;
    }
    snprintf(line + used, sizeof line - used, "\n");
    return prompt_process_send(process, line) ? read_reply(process, NULL) : CKR_USER_NOT_LOGGED_IN;
}

/* Not every pinentry knows every option, and one that needed it says so when it is to ask. */
static CK_RV suggest(const struct prompt_process *process, const char *command, const char *text)
{
    const CK_RV rv = text ? instruct(process, command, text) : CKR_OK;
    return rv == CKR_HOST_MEMORY ? rv : CKR_OK;
}

static CK_RV greet(const struct prompt_process *process)
{
    TRY(read_reply(process, NULL));
    if (terminal_is_ours()) {
        TRY(suggest(process, "OPTION ttyname=", TERMINAL_PATH));
        TRY(suggest(process, "OPTION ttytype=", setting("TERM")));
    }
    TRY(suggest(process, "SETTITLE ", "Holdfast"));
    return suggest(process, "SETPROMPT ", "PIN:");
}

static CK_RV run_unless_running(struct prompt *prompt, unsigned seconds, bool *is_new)
{
    prompt->process.deadline = deadline_in(seconds + GRACE_SECONDS);
    prompt->process.cancel = prompt->cancel;
    *is_new = prompt->process.pid == 0;
    return *is_new ? prompt_process_start(&prompt->process, prompt->prompter.path, NULL,
                                          prompt->display)
                   : CKR_OK;
}

/* A pinentry that keeps the time itself also tidies the terminal when that is up. */
static CK_RV describe(const struct prompt_process *process, bool is_new, unsigned seconds,
                      const char *text, const char *warning)
{
    char number[12];
    snprintf(number, sizeof number, "%u", seconds);
    if (is_new)
        TRY(greet(process));
    TRY(suggest(process, "SETTIMEOUT ", number));
    TRY(suggest(process, "SETERROR ", warning[0] ? warning : NULL));
    return instruct(process, "SETDESC ", text);
}

CK_RV ask_pinentry(struct prompt *prompt, const struct question *question, struct bytes *pin)
{
    const struct prompt_process *process = &prompt->process;
    bool is_new = false;
    TRY(run_unless_running(prompt, prompt->seconds, &is_new));
    CK_RV rv = describe(process, is_new, prompt->seconds, question->text, question->warning);
    if (rv == CKR_OK && !pin) {
        TRY(suggest(process, "SETOK ", "Allow"));
        TRY(suggest(process, "SETCANCEL ", "Refuse"));
    }
    if (rv == CKR_OK && prompt_process_send(process, pin ? "GETPIN\n" : "CONFIRM\n")) {
        prompt_shown(prompt);
        rv = read_reply(process, pin);
    } else if (rv != CKR_HOST_MEMORY) {
        rv = CKR_USER_NOT_LOGGED_IN;
    }
    if (rv == CKR_USER_NOT_LOGGED_IN)
        return FAIL(rv, "%s could not ask for the PIN; set HOLDFAST_ASKPASS to a program that can",
                    prompt->prompter.path);
    return rv;
}

void tell_pinentry(struct prompt *prompt, const char *notice)
{
    bool is_new = false;
    if (run_unless_running(prompt, NOTICE_SECONDS, &is_new) == CKR_OK &&
        describe(&prompt->process, is_new, NOTICE_SECONDS, notice, "") == CKR_OK)
        instruct(&prompt->process, "MESSAGE", "");
}
