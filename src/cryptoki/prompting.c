#include "cryptoki/prompting.h"

#include "login/question.h"
#include "login/saved_display.h"

/* What a call must find again when it comes back through the gate. */
struct way_back {
    CK_SESSION_HANDLE session;
    uint64_t operation_order;
    struct display display;
};

static void leave_gate(struct prompting *prompting, struct way_back *out)
{
    struct call *call = prompting->call;
    out->session = (CK_SESSION_HANDLE)call->session->node.key;
    out->operation_order = prompting->operation ? prompting->operation->order : 0;
    display_of_this_process(&out->display);
    const bool borrows_display = login_policy(call->slot->login)->is_agent &&
                                 !display_exists(&out->display) &&
                                 saved_display_read(call->access.store, &out->display);
    prompting->prompt.display = borrows_display ? &out->display : NULL;
    call_clear(call);
}

static CK_RV reenter_gate(struct prompting *prompting, const struct way_back *way)
{
    prompting->prompt.display = NULL;
    const CK_RV rv = call_enter_session(prompting->call, way->session);
    if (rv != CKR_OK)
        return rv == CKR_SESSION_HANDLE_INVALID ? CKR_SESSION_CLOSED : rv;
    /* The person agreed to this operation, not to one that another thread put in its place. */
    if (prompting->operation && prompting->operation->order != way->operation_order)
        return CKR_FUNCTION_CANCELED;
    return CKR_OK;
}

static CK_RV ask(struct asker *asker, const struct pin_request *request, struct bytes *pin)
{
    struct prompting *prompting = (struct prompting *)asker;
    struct question question;
    struct way_back way;
    TRY(question_for_host(prompting->call->access.token, request, &question));
    leave_gate(prompting, &way);
    const CK_RV asked = prompt_ask(&prompting->prompt, &question, pin);
    asker->asks_once = !prompt_may_ask_again(&prompting->prompt);
    TRY(reenter_gate(prompting, &way));
    return asked;
}

static void tell(struct asker *asker, const char *notice)
{
    struct prompting *prompting = (struct prompting *)asker;
    struct way_back way;
    leave_gate(prompting, &way);
    prompt_tell(&prompting->prompt, notice);
    prompt_clear(&prompting->prompt);
    if (reenter_gate(prompting, &way) != CKR_OK)
        failure_forget();
}

struct token_access prompting_access(struct prompting *prompting, struct call *call,
                                     const struct active_operation *operation)
{
    prompting->asker = (struct asker){.ask = ask, .tell = tell};
    prompting->prompt.seconds = PROMPT_SECONDS;
    prompting->use =
        (struct key_use){call->slot->login, &prompting->asker, operation != NULL, NULL};
    prompting->call = call;
    prompting->operation = operation;
    return key_use_access(&prompting->use, call->access);
}

void prompting_clear(struct prompting *prompting)
{
    key_use_clear(&prompting->use);
    prompt_clear(&prompting->prompt);
}
