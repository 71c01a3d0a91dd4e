/* Making a token. */
#include "tokens/tokens.h"

#include <stdio.h>

#include "base/settings.h"
#include "cli/output.h"
#include "cli/question.h"
#include "escrow/escrow_key.h"
#include "token/pins.h"
#include "tokens/binding_choice.h"
#include "tokens/recovery_code.h"

struct making {
    struct store *store;
    const struct token_plan *plan;
    struct receipt *receipt; /* or NULL */
    struct view code;        /* empty if the user chose the SO PIN */
    bool code_shown;
};

static CK_RV check_label_unused(struct store *store, const char *label,
                                const struct token *replaced)
{
    AUTO(ids) slots = {0};
    TRY(store_slots(store, &slots));
    for (size_t i = 0; i < slots.size; i++) {
        struct token_record record;
        if (store_token_load(store, slots.items[i], &record) == CKR_OK &&
            strcmp(record.label, label) == 0 &&
            !(replaced && token_record(replaced)->id == record.id))
            return FAIL(CKR_FUNCTION_FAILED,
                        "there is already a token '%s'; a further one needs a --label of its own",
                        label);
    }
    return CKR_OK;
}

static CK_RV before_commit(const struct token_access *access, void *context,
                           struct object_list *objects)
{
    struct making *making = context;
    TRY(check_label_unused(making->store, making->plan->label, making->plan->replaced));
    if (making->plan->populate)
        TRY(making->plan->populate(access, making->plan->context, objects));
    making->code_shown = making->code.size > 0;
    if (!making->code_shown)
        return CKR_OK;
    return making->receipt && making->receipt->wanted
               ? receipt_add_code(making->receipt, making->plan->label, making->code)
               : recovery_show(making->plan->label, making->code);
}

static CK_RV make(struct store *store, const struct token_plan *plan, struct receipt *receipt,
                  struct token **out)
{
    AUTO(bytes) code = LOCKED_BYTES;
    struct token_plan full = *plan;
    if (!plan->so_pin.data) {
        TRY(recovery_make(&code));
        full.so_pin = VIEW(code);
        full.so_pin_is_code = true;
    }
    struct making making = {.store = store, .plan = plan, .receipt = receipt, .code = VIEW(code)};
    full.populate = before_commit;
    full.context = &making;

    PROGRESS("Making token '%s' in the TPM", plan->label);
    const CK_RV rv = token_create(store, &full, out);
    if (rv != CKR_OK && making.code_shown)
        say("The token could not be saved. Keep its code only if 'holdfast list' shows it.");
    return rv;
}

CK_RV token_make_from_plan(struct store *store, const struct token_plan *plan, struct token **out)
{
    return make(store, plan, NULL, out);
}

CK_RV chip_for_new_token(struct tpm_chip *out)
{
    OWNED(tpm) tpm = NULL;
    TRY(tpm_open(settings_tcti(NULL), NULL, NULL, &tpm));
    return tpm_probe(tpm, out);
}

static CK_RV check_new_token(const struct invocation *invocation, const struct token_plan *plan)
{
    const char *label = plan->label;
    TRY(label_check(label, TOKEN_LABEL_SIZE));
    if (label[strlen(label) - 1] == ' ')
        return FAIL(CKR_USAGE, "a token's label cannot end with a space");
    TRY(check_label_unused(invocation->store, label, plan->replaced));
    TRY(store_check_writable(invocation->store));
    /* So that nobody thinks up a PIN, only to hear that there is no TPM. */
    struct tpm_chip chip;
    return option(invocation, "pin-file") || option(invocation, "no-pin")
               ? CKR_OK
               : chip_for_new_token(&chip);
}

static CK_RV choose_escrow_key(const char *path, struct public_key *out)
{
    struct tpm_chip chip;
    TRY(chip_for_new_token(&chip));
    return escrow_key_read(path, &chip, out);
}

static CK_RV choose_binding(const struct invocation *invocation, struct tpm_binding *out)
{
    OWNED(tpm) tpm = NULL;
    TRY(tpm_open(settings_tcti(NULL), NULL, NULL, &tpm));
    return binding_choose(invocation, tpm, &(struct tpm_binding){0}, out);
}

static void warn_of_fallback_guard(struct tpm *tpm)
{
    struct tpm_lockout lockout;
    say("This TPM cannot count wrong PINs for one token alone; 'holdfast doctor' says more.");
    if (tpm_read_lockout(tpm, &lockout) == CKR_OK && lockout.failures >= lockout.limit)
        say("The TPM is in lockout, and will refuse this token's PIN until that ends; %s.",
            tpm_lockout_advice(tpm).text);
    failure_forget();
}

static CK_RV ask_and_make(const struct invocation *invocation, struct token_plan plan,
                          bool with_pin, struct receipt *receipt, struct bytes *pin,
                          struct token **out)
{
    AUTO(bytes) so_pin = LOCKED_BYTES;
    char what[96];
    if (plan.escrow_key)
        TRY(escrow_key_check_apart(invocation->store, plan.escrow_key));
    snprintf(what, sizeof what, "PIN for token '%s'", plan.label);
    if (with_pin)
        TRY(ask_new_secret(invocation, "pin-file", what, MIN_PIN_SIZE, MAX_PIN_SIZE, pin));
    if (option(invocation, "so-pin-file"))
        TRY(ask_new_secret(invocation, "so-pin-file", "SO PIN", MIN_PIN_SIZE, MAX_PIN_SIZE,
                           &so_pin));

    const struct view user_pin = VIEW(*pin);
    plan.user_pin = &user_pin;
    plan.so_pin = VIEW(so_pin);
    TRY(make(invocation->store, &plan, receipt, out));
    if (token_record(*out)->authorization.guard.kind == GUARD_OBJECT)
        warn_of_fallback_guard(token_access(*out).tpm);
    return CKR_OK;
}

CK_RV token_make(const struct invocation *invocation, const char *label, struct receipt *receipt,
                 struct bytes *pin, struct token **out)
{
    struct tpm_binding binding;
    struct public_key escrow_key;
    struct token_plan plan = {.label = label, .binding = &binding};
    TRY(option_number(invocation, "tries", 1, MAX_PIN_TRIES, &plan.tries));
    TRY(check_new_token(invocation, &plan));
    TRY(choose_binding(invocation, &binding));
    if (option(invocation, "escrow")) {
        TRY(choose_escrow_key(option(invocation, "escrow"), &escrow_key));
        plan.escrow_key = &escrow_key;
    }
    return ask_and_make(invocation, plan, !option(invocation, "no-pin"), receipt, pin, out);
}

CK_RV token_make_asking(const struct invocation *invocation, const struct token_plan *plan,
                        bool with_pin, struct token **out)
{
    AUTO(bytes) pin = LOCKED_BYTES;
    TRY(check_new_token(invocation, plan));
    return ask_and_make(invocation, *plan, with_pin, NULL, &pin, out);
}
