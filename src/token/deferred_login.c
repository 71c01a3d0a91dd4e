#include "token/deferred_login.h"

#include <stdlib.h>

#include "login/host_program.h"
#include "token/pin_tries.h"

/* A token's answer while it has not been sent the PIN. */
#define NOT_OFFERED CKR_PIN_NEEDED

struct candidate {
    struct slot *slot;
    CK_RV answer;
};

/* The tokens for which the agent's one PIN may be meant. */
struct candidates {
    struct candidate *items;
    size_t size;
};

static void candidates_clear(struct candidates *candidates)
{
    for (size_t i = 0; i < candidates->size; i++)
        slot_release(candidates->items[i].slot);
    free(candidates->items);
}

static bool awaits_pin(struct slot *slot)
{
    struct token_authorization authorization;
    return token_login_state(slot->token) == ROLE_PUBLIC && !slot_is_deferred(slot) &&
           token_refresh(slot->token, &authorization) == CKR_OK &&
           (authorization.guard.kind == GUARD_INDEX || authorization.guard.kind == GUARD_OBJECT);
}

static CK_RV list_candidates(struct slots *slots, struct candidates *out)
{
    AUTO(ids) ids = {0};
    TRY(slots_list(slots, true, &ids));
    out->items = calloc(ids.size + 1, sizeof *out->items);
    if (!out->items)
        return CKR_HOST_MEMORY;
    for (size_t i = 0; i < ids.size; i++) {
        OWNED(slot) slot = NULL;
        TRY(slots_get(slots, (CK_SLOT_ID)ids.items[i], &slot));
        if (slot && awaits_pin(slot))
            out->items[out->size++] = (struct candidate){TAKE(slot), NOT_OFFERED};
    }
    return CKR_OK;
}

static bool any_answered(const struct candidates *candidates, CK_RV answer)
{
    for (size_t i = 0; i < candidates->size; i++)
        if (candidates->items[i].answer == answer)
            return true;
    return false;
}

/* The TPM's count, since a read-only store keeps none, unless an owner's password hides it. */
static CK_RV count_tries(struct token *token, const struct token_authorization *authorization,
                         struct pin_tries *out)
{
    const CK_RV rv = tries_read(token, authorization, CKU_USER, out);
    if (rv != CKR_FUNCTION_NOT_SUPPORTED)
        return rv;
    failure_forget();
    *out = authorization->user_tries;
    return CKR_OK;
}

/*
 * Never spends a token's last try. The fallback guard shares its count with the whole TPM, so the
 * store says whose failures they were.
 */
static CK_RV offer(struct slot *slot, struct view pin, bool last_resort)
{
    struct token_authorization authorization;
    struct pin_tries tries;
    TRY(token_refresh(slot->token, &authorization));
    TRY(count_tries(slot->token, &authorization, &tries));
    const uint32_t left = tries.limit > tries.failures ? tries.limit - tries.failures : 0;
    const bool has_refused =
        (authorization.guard.kind == GUARD_INDEX ? tries : authorization.user_tries).failures > 0;
    const bool few_left = has_refused && (left <= 2 || left <= tries.limit / 2);
    if (left <= 1 || (few_left && !last_resort))
        return NOT_OFFERED;
    return slot_login(slot, CKU_USER, pin);
}

static void offer_to_each(const struct candidates *candidates, struct view pin)
{
    struct candidate *items = candidates->items;
    if (candidates->size == 1) {
        items->answer = slot_login(items->slot, CKU_USER, pin);
        return;
    }
    for (size_t i = 0; i < candidates->size; i++)
        items[i].answer = offer(items[i].slot, pin, false);
    for (size_t i = 0; i < candidates->size && !any_answered(candidates, CKR_OK); i++)
        if (items[i].answer == NOT_OFFERED)
            items[i].answer = offer(items[i].slot, pin, true);
}

/* In the wrong boot state a token cannot judge the PIN, and that is no reason to hide its keys. */
static bool pin_stands(const struct candidates *candidates)
{
    return any_answered(candidates, CKR_OK) || (any_answered(candidates, CKR_WRONG_BOOT_STATE) &&
                                                !any_answered(candidates, CKR_PIN_INCORRECT));
}

static bool may_open_later(CK_RV answer)
{
    return answer == CKR_OK || answer == NOT_OFFERED || answer == CKR_PIN_INCORRECT ||
           answer == CKR_PIN_LOCKED || answer == CKR_WRONG_BOOT_STATE;
}

/*
 * `ssh-add -s` succeeds if any token lists a key. So a token that refuses the PIN may be deferred
 * only once it is known that another, perhaps a later one, takes it.
 */
static CK_RV settle_every_token(struct slots *slots, struct view pin)
{
    AUTO(candidates) candidates = {0};
    /* NOLINTNEXTLINE(clang-analyzer-unix.Malloc): it does not see that AUTO frees the list. */
    TRY(list_candidates(slots, &candidates));
    offer_to_each(&candidates, pin);
    const bool defer = host_defers_login() && pin_stands(&candidates);
    for (size_t i = 0; i < candidates.size; i++) {
        const struct candidate *candidate = &candidates.items[i];
        if (defer && may_open_later(candidate->answer))
            candidate->slot->defers = true;
        else
            candidate->slot->refusal = candidate->answer;
    }
    return CKR_OK;
}

static CK_RV log_in_for_agent(struct slots *slots, struct slot *slot, struct view pin)
{
    if (slot->refusal == CKR_OK)
        TRY(settle_every_token(slots, pin));
    const CK_RV refusal = atomic_exchange(&slot->refusal, CKR_OK);
    if (refusal == NOT_OFFERED)
        return FAIL(CKR_PIN_INCORRECT, "a PIN that may be another token's does not get this one's "
                                       "last try; run `holdfast agent load`");
    return refusal;
}

CK_RV deferred_login(struct slots *slots, struct slot *slot, struct view pin)
{
    if (slot_is_deferred(slot))
        return CKR_USER_ALREADY_LOGGED_IN;
    if (view_equal(pin, view_of_string(DEFERRED_LOGIN_PIN))) {
        if (!host_defers_login())
            return FAIL(CKR_PIN_INCORRECT, "HOLDFAST_PROMPT=never rules out a deferred login");
    } else if (host_is_agent() && awaits_pin(slot)) {
        return log_in_for_agent(slots, slot, pin);
    } else {
        TRY(slot_login(slot, CKU_USER, pin));
    }
    slot->defers = host_defers_login();
    return CKR_OK;
}
