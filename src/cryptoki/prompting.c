#include "cryptoki/prompting.h"

#include "object/key.h"
#include "token/login.h"
#include "token/question.h"
#include "token/reauthentication.h"

enum {
    MAX_QUESTIONS = 3 /* for one need; a pinentry too may be a script with one answer */
};

struct absence {
    CK_SESSION_HANDLE session;
    uint64_t logouts;
};

static struct absence step_out(struct call *call)
{
    const struct absence absence = {(CK_SESSION_HANDLE)call->session->node.key,
                                    call->session->logouts_seen};
    call_clear(call);
    return absence;
}

static CK_RV come_back(struct call *call, struct absence absence)
{
    const CK_RV rv = call_enter_session(call, absence.session);
    if (rv != CKR_OK)
        return rv == CKR_SESSION_HANDLE_INVALID ? CKR_SESSION_CLOSED : rv;
    return call->session->logouts_seen == absence.logouts ? CKR_OK : CKR_USER_NOT_LOGGED_IN;
}

static CK_RV ask(struct call *call, struct prompt *prompt, const struct question *question,
                 struct bytes *pin)
{
    const struct absence absence = step_out(call);
    const CK_RV asked = prompt_ask(prompt, question, pin);
    TRY(come_back(call, absence));
    return asked;
}

/* Tells the person why the answer is `rv`. ssh would say only that the agent refused. */
static CK_RV refuse(struct call *call, struct prompt *prompt, CK_RV rv)
{
    struct question notice;
    question_warn(&notice, rv);
    const struct absence absence = step_out(call);
    prompt_tell(prompt, notice.warning);
    prompt_clear(prompt);
    const CK_RV returned = come_back(call, absence);
    return call->session ? rv : returned;
}

static CK_RV use_pin(struct call *call, const struct object *key, struct view pin,
                     struct pin_proof **out)
{
    if (slot_is_deferred(call->slot)) {
        TRY(slot_login(call->slot, CKU_USER, pin));
        call->access = app_session_access(call->session);
    }
    return key_reauthenticates(key) ? reauthentication_prove(call->slot, key, pin, out) : CKR_OK;
}

static bool has_tries_left(struct token *token)
{
    struct token_authorization authorization;
    return token_refresh(token, &authorization) == CKR_OK &&
           !(pin_tries_flags(authorization.user_tries, CKU_USER) & CKF_USER_PIN_LOCKED);
}

static CK_RV converse(struct call *call, const struct object *key, struct pin_proof **out)
{
    AUTO(prompt) prompt = {.seconds = PROMPT_SECONDS};
    const CK_RV boot_state = token_check_boot_state(call->slot->token);
    if (boot_state != CKR_OK)
        return refuse(call, &prompt, boot_state);
    struct question question;
    TRY(question_for_key(call->slot, key, &question));
    for (int questions = 1;; questions++) {
        AUTO(bytes) pin = LOCKED_BYTES;
        TRY(ask(call, &prompt, &question, &pin));
        const CK_RV rv = use_pin(call, key, VIEW(pin), out);
        bytes_clear(&pin);
        if (rv == CKR_OK)
            return CKR_OK;
        if (rv != CKR_PIN_INCORRECT || questions == MAX_QUESTIONS ||
            !prompt_may_ask_again(&prompt) || !has_tries_left(call->slot->token))
            return refuse(call, &prompt, rv);
        question_warn(&question, rv);
    }
}

bool call_needs_pin(const struct call *call, CK_RV rv)
{
    return rv == CKR_PIN_NEEDED || (rv == CKR_USER_NOT_LOGGED_IN && slot_is_deferred(call->slot));
}

CK_RV call_prompt(struct call *call, const struct object *key, bool after_init,
                  struct pin_proof **out)
{
    if (key_pin_window(key) > 0) {
        const CK_RV rv = token_prove_by_window(call->slot->token, key, out);
        if (rv != CKR_PIN_NEEDED)
            return rv;
    }
    bool announced = false;
    TRY(reauthentication_announced(&call->access, key, &announced));
    if (announced && (after_init || prompt_policy() == PROMPT_NEVER))
        return FAIL(CKR_USER_NOT_LOGGED_IN, "this key wants the PIN for each use");
    const CK_RV rv = converse(call, key, out);
    return rv == CKR_FUNCTION_CANCELED && announced ? CKR_USER_NOT_LOGGED_IN : rv;
}
