#include "prompt/prompt.h"

#include <stdio.h>

#include "prompt/pinentry.h"
#include "prompt/terminal.h"

static void join_lines(char *text)
{
    char *end = text;
    for (const char *at = text; *at; at++) {
        if (*at != '\n')
            *end++ = *at;
        else if (at[1] != '\n')
            *end++ = ' ';
    }
    *end = '\0';
}

/* On one line, which is what scripts and their logs expect. */
static CK_RV ask_askpass(struct prompt *prompt, const struct question *question, struct bytes *pin)
{
    char line[sizeof question->text + sizeof question->warning];
    snprintf(line, sizeof line, "%s%s%s", question->text, question->warning[0] ? " " : "",
             question->warning);
    join_lines(line);
    AUTO(prompt_process) process = {.deadline = deadline_in(prompt->seconds),
                                    .cancel = prompt->cancel,
                                    .variable = pin ? NULL : "SSH_ASKPASS_PROMPT=confirm"};
    TRY(prompt_process_start(&process, prompt->prompter.path, line, prompt->display));
    prompt_shown(prompt);
    return pin ? prompt_process_answer(&process, pin) : prompt_process_agrees(&process);
}

/* With no `pin`, the question wants a yes or no. */
static CK_RV ask(struct prompt *prompt, const struct question *question, struct bytes *pin)
{
    if (pin)
        bytes_clear(pin);
    if (is_cancelled(prompt->cancel))
        return CKR_FUNCTION_CANCELED;
    if (prompt->prompter.kind == PROMPTER_PINENTRY)
        return ask_pinentry(prompt, question, pin);
    if (prompt->prompter.kind == PROMPTER_TERMINAL)
        return ask_terminal(prompt, question, pin);
    return ask_askpass(prompt, question, pin);
}

static size_t list_prompters(const struct prompt *prompt, struct prompter out[MAX_PROMPTERS])
{
    return prompt->terminal ? prompters_list_for_caller(prompt->display, prompt->terminal[0], out)
                            : prompters_list(prompt->display, terminal_is_ours(), out);
}

static CK_RV ask_first_able(struct prompt *prompt, const struct question *question,
                            struct bytes *pin)
{
    struct prompter prompters[MAX_PROMPTERS];
    const size_t length = list_prompters(prompt, prompters);
    if (length == 0)
        return FAIL(CKR_USER_NOT_LOGGED_IN, "%s", prompters[0].why_none);
    CK_RV rv = CKR_USER_NOT_LOGGED_IN;
    for (size_t i = 0; i < length && rv == CKR_USER_NOT_LOGGED_IN; i++) {
        prompt_clear(prompt);
        prompt->prompter = prompters[i];
        rv = ask(prompt, question, pin);
    }
    return rv;
}

CK_RV prompt_ask(struct prompt *prompt, const struct question *question, struct bytes *pin)
{
    const CK_RV rv = prompt->prompter.kind == PROMPTER_NONE ? ask_first_able(prompt, question, pin)
                                                            : ask(prompt, question, pin);
    if (rv == CKR_OK && pin->size > 0)
        return CKR_OK;
    bytes_clear(pin);
    prompt_clear(prompt);
    if (rv == CKR_OK || rv == CKR_FUNCTION_CANCELED)
        return FAIL(CKR_FUNCTION_CANCELED, "no PIN was entered");
    return rv;
}

CK_RV prompt_confirm(struct prompt *prompt, const struct question *question)
{
    const CK_RV rv = ask_first_able(prompt, question, NULL);
    prompt_clear(prompt);
    return rv == CKR_FUNCTION_CANCELED ? FAIL(rv, "it was not allowed") : rv;
}

void prompt_shown(struct prompt *prompt)
{
    if (prompt->meanwhile)
        TAKE(prompt->meanwhile)(prompt);
}

bool prompt_may_ask_again(const struct prompt *prompt)
{
    return prompt->prompter.kind != PROMPTER_ASKPASS;
}

void prompt_tell(struct prompt *prompt, const char *notice)
{
    if (prompt->prompter.kind == PROMPTER_NONE) {
        struct prompter prompters[MAX_PROMPTERS];
        list_prompters(prompt, prompters);
        prompt->prompter = prompters[0];
    }
    if (prompt->prompter.kind == PROMPTER_PINENTRY)
        tell_pinentry(prompt, notice);
    else if (prompt->prompter.kind == PROMPTER_TERMINAL)
        tell_terminal(prompt, notice);
}

void prompt_clear(struct prompt *prompt)
{
    prompt_process_clear(&prompt->process);
}
