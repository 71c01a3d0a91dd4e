#include "serve/approval.h"

#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>

#include "base/deadline.h"
#include "login/lock_mark.h"
#include "object/key.h"
#include "serve/control.h"
#include "serve/grants.h"

/* Within this file: something has changed, so the request is to look again at what it needs. */
#define CKR_LOOK_AGAIN (CKR_VENDOR_DEFINED | 0x110UL)

struct waiter {
    struct asker asker;
    const struct use *use;
    struct digest scope;
    struct place place;
    struct prompt prompt;
    const struct pin_request *request; /* while the PIN is being asked for */
    bool has_prepared;
    int wake;         /* an eventfd; -1 until the request first has to wait */
    int interrupt;    /* can be read once `wake` can, or the client has gone */
    int answering;    /* the control socket that is being asked in place of a prompt, or -1 */
    char notice[240]; /* what the login has told of a failure */

    /* The mutex guards these. */
    struct waiter *next;
    struct digest queue;
    bool leads;
    bool is_approved;
    int offered;     /* a control socket that offers to answer, or -1 */
    bool offers_yes; /* and not only the PIN */
    const char *refusal;
};

static struct {
    pthread_mutex_t mutex;
    struct waiter *waiters; /* the oldest first */
    struct grants grants;
    struct lock_mark mark; /* when the grants were given */
} shared = {.mutex = PTHREAD_MUTEX_INITIALIZER};

/* It counts a suspend too. */
static int64_t now(void)
{
    return boot_time_ms() / 1000;
}

/* This and the next three want the mutex held. */
static struct grants *current_grants(const struct waiter *waiter)
{
    const struct lock_mark mark = lock_mark_read(token_access(waiter->use->key->token).store);
    if (!lock_mark_equal(mark, shared.mark))
        shared.grants = (struct grants){0};
    shared.mark = mark;
    return &shared.grants;
}

static bool lacks_yes(const struct waiter *waiter)
{
    const struct use *use = waiter->use;
    if (waiter->is_approved || use->rule->confirms)
        return !waiter->is_approved;
    return request_is_forwarded(use->request) && use->rule->forwarded != FORWARDED_ALLOW &&
           !grants_cover(current_grants(waiter), &waiter->scope, now());
}

static void wake_those_who_may_go_on(void)
{
    for (const struct waiter *waiter = shared.waiters; waiter; waiter = waiter->next)
        if (!waiter->leads || (!lacks_yes(waiter) && !served_key_needs_pin(waiter->use->key)))
            eventfd_write(waiter->wake, 1);
}

/* With no `queue`, every request. */
static void refuse_queue(const struct digest *queue, const char *reason)
{
    for (struct waiter *waiter = shared.waiters; waiter; waiter = waiter->next) {
        if (queue && !view_equal(VIEW(waiter->queue), VIEW(*queue)))
            continue;
        waiter->refusal = reason;
        eventfd_write(waiter->wake, 1);
    }
}

static bool needs_yes(const struct waiter *waiter)
{
    LOCK(&shared.mutex);
    return lacks_yes(waiter);
}

/* All that one host forwards is one queue, so that it cannot fill the screen with prompts. */
static CK_RV choose_queue(struct waiter *waiter)
{
    const struct use *use = waiter->use;
    struct view reason = view_of_string(token_record(use->key->token)->serial);
    if (request_is_forwarded(use->request))
        reason = use->request->bindings->items[0].blob;
    else if (use->rule->confirms || key_reauthenticates(use->key->object))
        reason = VIEW(use->key->blob);
    const struct place *place = &waiter->place;
    const struct view where = prompter_forced()                 ? NO_BYTES
                              : display_exists(&place->display) ? ARRAY_VIEW(place->display.entries)
                                                                : view_of_string(place->terminal);
    return hash_parts(HASH_SHA256, PARTS(reason, where), &waiter->queue);
}

static void prepare_meanwhile(struct prompt *prompt)
{
    struct waiter *waiter = (struct waiter *)((char *)prompt - offsetof(struct waiter, prompt));
    if (!waiter->request)
        return;
    login_prepare(login_of(waiter->use->key->token), waiter->request);
    waiter->has_prepared = true;
}

static CK_RV join(struct waiter *waiter)
{
    const struct use *use = waiter->use;
    if (waiter->wake >= 0)
        return CKR_OK;
    const struct fingerprint *first_host = &use->request->bindings->items[0].host_key.fingerprint;
    caller_place(use->caller, request_is_forwarded(use->request) ? first_host : NULL,
                 &waiter->place);
    TRY(choose_queue(waiter));
    waiter->wake = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    waiter->interrupt = epoll_create1(EPOLL_CLOEXEC);
    if (epoll_ctl(waiter->interrupt, EPOLL_CTL_ADD, waiter->wake,
                  &(struct epoll_event){.events = EPOLLIN}) != 0 ||
        epoll_ctl(waiter->interrupt, EPOLL_CTL_ADD, use->client,
                  &(struct epoll_event){.events = EPOLLRDHUP}) != 0)
        return FAIL(CKR_FUNCTION_FAILED, "too many requests are waiting");
    waiter->prompt = (struct prompt){.seconds = PROMPT_SECONDS,
                                     .display = &waiter->place.display,
                                     .terminal = waiter->place.terminal,
                                     .cancel = waiter->interrupt,
                                     .meanwhile = prepare_meanwhile};
    LOCK(&shared.mutex);
    struct waiter **last = &shared.waiters;
    while (*last)
        last = &(*last)->next;
    *last = waiter;
    /* A prompt may have been answered since this request looked at what it needs. */
    eventfd_write(waiter->wake, !lacks_yes(waiter) && !served_key_needs_pin(use->key));
    return CKR_OK;
}

/* Whether it is this request's turn to put its question. */
static bool take_turn(struct waiter *waiter)
{
    LOCK(&shared.mutex);
    if (waiter->offered >= 0 && waiter->answering < 0) {
        waiter->answering = waiter->offered;
        return true;
    }
    for (const struct waiter *other = shared.waiters; other; other = other->next)
        if (other != waiter && other->leads && view_equal(VIEW(other->queue), VIEW(waiter->queue)))
            return false;
    waiter->leads = true;
    return true;
}

static CK_RV put_question(struct waiter *waiter, const struct question *question, struct bytes *pin)
{
    if (waiter->answering >= 0) {
        waiter->asker.asks_once = true;
        return control_ask(waiter->answering, waiter->use->client, question, pin);
    }
    const CK_RV rv = pin ? prompt_ask(&waiter->prompt, question, pin)
                         : prompt_confirm(&waiter->prompt, question);
    waiter->asker.asks_once = !prompt_may_ask_again(&waiter->prompt);
    if (rv != CKR_USER_NOT_LOGGED_IN)
        return rv != CKR_OK && is_cancelled(waiter->interrupt) ? CKR_LOOK_AGAIN : rv;
    if (await_input(waiter->interrupt, deadline_in(PROMPT_SECONDS)))
        return CKR_LOOK_AGAIN;
    return FAIL(CKR_FUNCTION_CANCELED,
                "there was nowhere to ask, and nobody ran `holdfast agent unlock`");
}

static void set_approved(struct waiter *waiter, bool is_approved)
{
    LOCK(&shared.mutex);
    waiter->is_approved = is_approved;
}

/* With no `request` and no `pin`, it asks only for a yes. A PIN counts as a yes too. */
static CK_RV consult(struct waiter *waiter, const struct pin_request *request, struct bytes *pin)
{
    const struct use *use = waiter->use;
    TRY(join(waiter));
    if (!take_turn(waiter)) {
        poll(&(struct pollfd){.fd = waiter->interrupt, .events = POLLIN}, 1, FOREVER);
        return CKR_LOOK_AGAIN;
    }
    struct question question;
    set_approved(waiter, false); /* a wrong PIN was no yes */
    const bool is_yes = needs_yes(waiter);
    use_question(use, request, is_yes && waiter->scope.size > 0, &question);
    TRY(put_question(waiter, &question, pin));
    if (!pin && waiter->answering >= 0 && !waiter->offers_yes)
        return FAIL(CKR_NO_ANSWER, "the request now needs a yes");
    set_approved(waiter, is_yes && (waiter->answering < 0 || waiter->offers_yes));
    return CKR_OK;
}

static CK_RV ask(struct asker *asker, const struct pin_request *request, struct bytes *pin)
{
    struct waiter *waiter = (struct waiter *)asker;
    waiter->request = request;
    const CK_RV rv = consult(waiter, request, pin);
    waiter->request = NULL;
    return rv;
}

static void tell(struct asker *asker, const char *notice)
{
    struct waiter *waiter = (struct waiter *)asker;
    snprintf(waiter->notice, sizeof waiter->notice, "%s", notice);
    if (waiter->answering < 0 && join(waiter) == CKR_OK && take_turn(waiter))
        prompt_tell(&waiter->prompt, notice);
}

static bool client_has_gone(const struct waiter *waiter)
{
    return poll(&(struct pollfd){.fd = waiter->use->client, .events = POLLRDHUP}, 1, 0) != 0;
}

static CK_RV check_not_refused(const struct waiter *waiter)
{
    LOCK(&shared.mutex);
    return waiter->refusal ? FAIL(CKR_FUNCTION_CANCELED, "%s", waiter->refusal) : CKR_OK;
}

static CK_RV attempt(struct waiter *waiter, struct bytes *signature)
{
    const struct use *use = waiter->use;
    if (waiter->wake >= 0) {
        eventfd_read(waiter->wake, &(eventfd_t){0});
        TRY(check_not_refused(waiter));
        if (client_has_gone(waiter))
            return FAIL(CKR_SESSION_CLOSED, "the caller went away");
    }
    if (needs_yes(waiter) && !served_key_needs_pin(use->key))
        TRY(consult(waiter, NULL, NULL));
    waiter->notice[0] = '\0';
    const CK_RV rv = served_key_sign(use->key, use->request, &waiter->asker, signature);
    if (rv != CKR_OK)
        return waiter->notice[0] ? FAIL(rv, "%s", waiter->notice) : rv;
    /* Another's PIN may have spared this request the prompt that was to be its yes. */
    if (needs_yes(waiter))
        TRY(consult(waiter, NULL, NULL));
    return check_not_refused(waiter);
}

/* A wrong PIN from `agent unlock`, or its hanging up, leaves the request waiting. */
static CK_RV end_attempt(struct waiter *waiter, CK_RV rv)
{
    const bool was_answering = waiter->answering >= 0;
    if (was_answering)
        control_conclude(waiter->answering, rv);
    const bool goes_on = was_answering && (rv == CKR_PIN_INCORRECT || rv == CKR_NO_ANSWER);
    LOCK(&shared.mutex);
    if (was_answering) {
        descriptor_close(&waiter->offered);
        waiter->answering = -1;
    }
    if (rv == CKR_OK && waiter->is_approved && !waiter->refusal)
        grants_add(current_grants(waiter), &waiter->scope, now());
    waiter->is_approved = false;
    if (goes_on || rv == CKR_LOOK_AGAIN)
        return CKR_LOOK_AGAIN;

    struct waiter **link = &shared.waiters;
    while (*link && *link != waiter)
        link = &(*link)->next;
    if (*link)
        *link = waiter->next;
    if (!waiter->leads && !was_answering)
        return rv;
    /* After a wrong PIN too: an askpass script would otherwise spend a try for each request. */
    if (rv != CKR_OK && rv != CKR_SESSION_CLOSED && !waiter->refusal)
        refuse_queue(&waiter->queue, "a prompt that it shared was cancelled or failed");
    wake_those_who_may_go_on();
    return rv;
}

CK_RV approve_and_sign(const struct use *use, struct bytes *signature)
{
    struct waiter waiter = {.asker = {.ask = ask, .tell = tell},
                            .use = use,
                            .wake = -1,
                            .interrupt = -1,
                            .answering = -1,
                            .offered = -1};
    if (!use->rule->confirms && use->rule->forwarded == FORWARDED_ASK &&
        !served_key_asks_each_use(use->key))
        TRY(grant_scope(use->request, &waiter.scope));
    CK_RV rv = CKR_LOOK_AGAIN;
    while (rv == CKR_LOOK_AGAIN)
        rv = end_attempt(&waiter, attempt(&waiter, signature));
    if (waiter.has_prepared)
        login_end_preparation(login_of(use->key->token));
    prompt_clear(&waiter.prompt);
    if (waiter.offered >= 0)
        control_conclude(waiter.offered, rv);
    descriptor_close(&waiter.offered);
    descriptor_close(&waiter.interrupt);
    descriptor_close(&waiter.wake);
    return rv;
}

void approval_lock(void)
{
    served_keys_lock();
    LOCK(&shared.mutex);
    shared.grants = (struct grants){0};
    refuse_queue(NULL, "the agent was locked");
}

void approval_reconsider(void)
{
    LOCK(&shared.mutex);
    wake_those_who_may_go_on();
}

bool approval_hand_over(int control, const struct served_key *key, bool may_approve)
{
    LOCK(&shared.mutex);
    for (struct waiter *waiter = shared.waiters; waiter; waiter = waiter->next) {
        if (waiter->offered >= 0 || waiter->refusal || waiter->is_approved ||
            (key && !view_equal(VIEW(key->blob), VIEW(waiter->use->key->blob))) ||
            (!may_approve && lacks_yes(waiter)))
            continue;
        waiter->offers_yes = may_approve;
        waiter->offered = fcntl(control, F_DUPFD_CLOEXEC, 0);
        eventfd_write(waiter->wake, 1);
        return waiter->offered >= 0;
    }
    return false;
}

CK_RV approval_list(struct bytes *out)
{
    LOCK(&shared.mutex);
    for (const struct waiter *waiter = shared.waiters; waiter; waiter = waiter->next) {
        AUTO(bytes) line = {0};
        AUTO(bytes) message = {0};
        const char *need = served_key_needs_pin(waiter->use->key) ? "pin" : "yes";
        TRY(log_entry_format(&waiter->use->entry, &line));
        TRY(message_make(&message, CONTROL_WAITING, PARTS(view_of_string(need), VIEW(line))));
        TRY(ssh_append_string(out, VIEW(message)));
    }
    return CKR_OK;
}
