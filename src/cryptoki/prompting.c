#include "cryptoki/prompting.h"

#include "login/question.h"
#include "login/saved_display.h"

/* `display` must last until reenter_gate(). */
static void leave_gate(struct prompting *prompting, struct display *display)
{
    struct call *call = prompting->call;
    prompting->session = (CK_SESSION_HANDLE)call->session->node.key;
    prompting->operation_order = prompting->operation ? prompting->operation->order : 0;
    display_of_this_process(display);
    if (login_policy(call->slot->login)->is_agent && !display_exists(display) &&
        saved_display_read(call->access.store, display))
        prompting->prompt.display = display;
    call_clear(call);
}

static CK_RV reenter_gate(struct prompting *prompting)
{
    prompting->prompt.display = NULL;
    const CK_RV rv = call_enter_session(prompting->call, prompting->session);
    if (rv != CKR_OK)
        return rv == CKR_SESSION_HANDLE_INVALID ? CKR_SESSION_CLOSED : rv;
    /* The person agreed to this operation, not to one that another thread put in its place. */
    if (prompting->operation && prompting->operation->order != prompting->operation_order)
        return CKR_FUNCTION_CANCELED;
    return CKR_OK;
}

static void prepare_meanwhile(struct prompt *prompt)
{
    const struct prompting *prompting = (struct prompting *)prompt;
    AUTO(call) call = {0};
    if (call_resume_session(&call, prompting->session) == CKR_OK)
        login_prepare(call.slot->login, prompting->request);
}

static struct prompting *prompting_of(struct asker *asker)
{
    return (struct prompting *)((char *)asker - offsetof(struct prompting, asker));
}

static CK_RV ask(struct asker *asker, const struct pin_request *request, struct bytes *pin)
{
    struct prompting *prompting = prompting_of(asker);
    struct question question;
    struct display display;
    TRY(question_for_host(prompting->call->access.token, request, &question));
    prompting->request = request;
    prompting->prompt.meanwhile = prepare_meanwhile;
    leave_gate(prompting, &display);
    const CK_RV asked = prompt_ask(&prompting->prompt, &question, pin);
    asker->asks_once = !prompt_may_ask_again(&prompting->prompt);
    TRY(reenter_gate(prompting));
    return asked;
}

static void tell(struct asker *asker, const char *notice)
{
    struct prompting *prompting = prompting_of(asker);
    struct display display;
    leave_gate(prompting, &display);
    prompt_tell(&prompting->prompt, notice);
    prompt_clear(&prompting->prompt);
    if (reenter_gate(prompting) != CKR_OK)
        failure_forget();
}

struct token_access prompting_access(struct prompting *prompting, struct call *call,
                                     const struct active_operation *operation)
{
    prompting->asker = (struct asker){.ask = ask, .tell = tell};
    prompting->prompt.seconds = PROMPT_SECONDS;
    prompting->use = (struct key_use){
        .login = call->slot->login, .asker = &prompting->asker, .after_init = operation != NULL};
    prompting->call = call;
    prompting->operation = operation;
    return key_use_access(&prompting->use, call->access);
}

void prompting_clear(struct prompting *prompting)
{
    key_use_clear(&prompting->use);
    if (prompting->request && prompting->call->session)
        login_end_preparation(prompting->use.login);
    prompt_clear(&prompting->prompt);
}
