/* `agent unlock`: answering the running agent from this terminal. */
#include "cli/output.h"
#include "cli/question.h"
#include "keys/keys.h"
#include "serve/control.h"
#include "serve/rule.h"

static void say_lines(struct view text)
{
    while (text.size > 0) {
        const uint8_t *end = memchr(text.data, '\n', text.size);
        const size_t size = end ? (size_t)(end - text.data) : text.size;
        say("%s", SHOWN(view_of(text.data, size)));
        text = view_after(text, end ? size + 1 : size);
    }
}

static CK_RV answer(const struct invocation *invocation, const struct control *control,
                    struct view rest)
{
    struct view parts[3]; /* text, warning, need */
    AUTO(bytes) pin = LOCKED_BYTES;
    if (!ssh_take_strings(&rest, parts, LENGTH(parts)))
        return CKR_FUNCTION_FAILED;
    say_lines(parts[0]);
    say_lines(parts[1]);
    const CK_RV rv = view_is(parts[2], "pin") ? ask_secret(invocation, "pin-file", "PIN", &pin)
                                              : confirm(invocation, NULL, "Allow it?");
    if (rv != CKR_FUNCTION_CANCELED)
        TRY(rv);
    /* If the agent no longer listens, its result says why. */
    (void)!control_send(control, rv == CKR_OK ? CONTROL_ANSWER : CONTROL_DECLINE, VIEW(pin));
    return CKR_OK;
}

static CK_RV run(const struct invocation *invocation)
{
    struct fingerprint key = {""};
    if (invocation->operands[0])
        TRY(fingerprint_of_operand(invocation, &key));
    AUTO(control) control = {.socket = -1};
    AUTO(bytes) message = {0};
    /* A script that gives the PIN has not read the request that it would approve. */
    const bool may_approve = !option(invocation, "pin-file") || option(invocation, "yes");
    TRY(control_open(NULL, &control));
    TRY(control_send(&control, may_approve ? CONTROL_UNLOCK : CONTROL_GIVE_PIN,
                     view_of_string(key.text)));
    TRY(control_receive(&control, &message));
    if (message.data[0] != CONTROL_QUESTION) {
        say(key.text[0]
                ? "It needs no PIN now."
                : "Nothing waits, and no token is locked. To open a PIN window, name its key.");
        return CKR_OK;
    }
    while (message.data[0] == CONTROL_QUESTION) {
        TRY(answer(invocation, &control, view_after(VIEW(message), 1)));
        TRY(control_receive(&control, &message));
    }
    say("Done.");
    return CKR_OK;
}

const struct verb AGENT_UNLOCK_VERB = {
    .name = "agent unlock",
    .operands = {"[LABEL]"},
    .summary = "give Holdfast's agent the PIN, or a yes, from this terminal",
    .description = "Shows the oldest request that waits in 'holdfast agent serve', and answers it. "
                   "If none waits, it unlocks the token in advance, or opens the key's PIN window.",
    .options =
        {
            PIN_OPTION,
            OPTION("yes", NULL, "allow a request that waits for a yes, without asking"),
            TOKEN_OPTION,
            ID_OPTION,
        },
    .examples = {{"Unlock before a long script", "holdfast agent unlock"}},
    .run = run,
};
