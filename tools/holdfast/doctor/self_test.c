#include "doctor/self_test.h"

#include <stdio.h>
#include <unistd.h>

#include "base/deadline.h"
#include "base/settings.h"
#include "cli/output.h"
#include "doctor/doctor.h"
#include "doctor/self_test_steps.h"
#include "doctor/throwaway_store.h"
#include "keys/keys.h"
#include "keys/usage.h"
#include "tpm/rehearsal/rehearsal.h"

enum {
    WINDOW_SECONDS = 15 * 60
};

/* Those that `keygen` makes. */
static const struct key_order KEYS[] = {
    {.type = CKK_EC, .bits = 256},   {.type = CKK_EC, .bits = 384},
    {.type = CKK_EC, .bits = 521},   {.type = CKK_RSA, .bits = 2048},
    {.type = CKK_RSA, .bits = 3072}, {.type = CKK_RSA, .bits = 4096},
};

static bool report_step(struct report *report, const char *what, int64_t began, CK_RV rv)
{
    const int64_t milliseconds = monotonic_ms() - began;
    report->milliseconds = &milliseconds;
    if (rv == CKR_OK)
        report_add(report, VERDICT_OK, "%s", what);
    else
        report_add(report, VERDICT_FAILED, "%s: %s", what, explain(rv));
    report->milliseconds = NULL;
    return rv == CKR_OK;
}

static bool run_step(struct report *report, struct bench *bench, const char *what,
                     CK_RV (*step)(struct bench *))
{
    /* If the chip hangs, what has been printed shows where. */
    fflush(stdout);
    if (!report->json && isatty(STDERR_FILENO))
        progress_begin("%s: %s", report->check, what);
    const int64_t began = monotonic_ms();
    return report_step(report, what, began, step(bench));
}

static bool make_key(struct report *report, struct bench *bench, const char *what,
                     struct key_order order)
{
    order.label = "self-test";
    if (order.usage == 0)
        order.usage = usage_default(order.type);
    bench->order = order;
    return run_step(report, bench, what, step_make_key);
}

static void test_key_type(struct report *report, struct bench *bench, struct key_order order)
{
    if (!make_key(report, bench, "make a key", order))
        return;
    if (run_step(report, bench, "load it and sign", step_sign))
        run_step(report, bench, "sign again", step_sign);
    order.usage = order.type == CKK_RSA ? CKF_DECRYPT : CKF_DERIVE;
    if (key_usage(bench->token, bench->key) & order.usage ||
        make_key(report, bench, "make a key that does not sign", order))
        run_step(report, bench, order.type == CKK_RSA ? "decrypt" : "derive a shared secret",
                 step_decrypt_or_derive);
}

static void test_key_types(struct report *report, struct bench *bench)
{
    for (size_t i = 0; i < LENGTH(KEYS); i++) {
        const struct type_name name = key_type_name(KEYS[i].type, KEYS[i].bits);
        report->check = name.text;
        if (chip_check_key(&token_record(bench->token)->chip, KEYS[i].type, KEYS[i].bits) == CKR_OK)
            test_key_type(report, bench, KEYS[i]);
        report->check = NULL;
        failure_forget();
    }
}

static void test_reauthentication(struct report *report, struct bench *bench)
{
    struct key_order order = KEYS[0];
    report->check = "each-use";
    order.pin_rule = (struct pin_rule){.each_use = true};
    const bool works =
        make_key(report, bench, "make a key that needs the PIN at each use", order) &&
        run_step(report, bench, "load it and sign, with the PIN", step_sign) &&
        run_step(report, bench, "sign again, with the PIN", step_sign);

    report->check = "window";
    order.pin_rule = (struct pin_rule){.window = WINDOW_SECONDS};
    if (token_record(bench->token)->chip.abilities & TPM_LACKS_POLICY_TICKET)
        report_add(report, VERDICT_SKIPPED, "the chip cannot keep a PIN window open");
    else if (make_key(report, bench, "make a key with a PIN window", order) &&
             run_step(report, bench, "open the window and sign", step_sign) &&
             run_step(report, bench, "sign again, with no PIN", step_sign_in_window) && works)
        run_step(report, bench, "refuse that window for another key", step_misuse_window);
}

static void test_wrong_pins(struct report *report, struct bench *bench)
{
    report->check = "tries";
    if (token_record(bench->token)->authorization.guard.kind != GUARD_INDEX)
        report_add(report, VERDICT_SKIPPED, "no wrong PIN is tried without an NV index");
    else if (run_step(report, bench, "refuse a wrong PIN, and count it", step_count_wrong_pin) &&
             run_step(report, bench, "restore the tries on the right PIN", step_restore_tries))
        run_step(report, bench, "lock the PIN after its last try", step_lock_pin);
}

static void describe_token(struct report *report, const struct token_record *token)
{
    struct public_key key = {0};
    const bool rsa =
        tpm_public_key(&token->parent.public_area, &key) == CKR_OK && key.type == CKK_RSA;
    report->check = "parent";
    if (token->parent.handle == 0)
        report_add(report, VERDICT_OK, "an %s storage key was made for this test, and is not kept",
                   rsa ? "RSA" : "EC");
    else
        report_add(report, VERDICT_OK, "the %s storage key at 0x%08x is used", rsa ? "RSA" : "EC",
                   token->parent.handle);

    report->check = "guard";
    if (token->authorization.guard.kind == GUARD_INDEX)
        report_add(report, VERDICT_OK, "an NV index counts the token's wrong PINs");
    else
        report_add(report, VERDICT_WARNING,
                   "the TPM gives no working NV index, so a new token gets the fallback guard, "
                   "whose wrong PINs count against the whole TPM; use a long PIN");
}

static void test_with_token(struct report *report, struct store *store, struct tpm *tpm)
{
    enum tpm_root_state root = TPM_ROOT_UNTRIED;
    report->check = "parent";
    if (tpm_inspect_root(tpm, &root) == CKR_OK && root == TPM_ROOT_REFUSES_SESSIONS)
        report_add(
            report, VERDICT_WARNING,
            "the TPM's storage key refuses encrypted sessions, so a new token needs another");
    failure_forget();

    AUTO(bench) bench = {.store = store};
    report->check = "token";
    if (!run_step(report, &bench, "make a token", step_make_token) ||
        !run_step(report, &bench, "log in", step_log_in))
        return;
    describe_token(report, token_record(bench.token));
    report->check = "chip";
    check_rsa(report, token_access(bench.token).tpm, NULL);
    test_key_types(report, &bench);
    test_reauthentication(report, &bench);
    test_wrong_pins(report, &bench);
}

static void compare_lockout(struct report *report, struct tpm *tpm,
                            const struct tpm_lockout *before)
{
    struct tpm_lockout after;
    report->check = "lockout";
    const CK_RV rv = tpm_read_lockout(tpm, &after);
    if (rv != CKR_OK)
        report_add(report, VERDICT_FAILED, "%s", explain(rv));
    else if (after.failures > before->failures)
        report_add(report, VERDICT_FAILED,
                   "the TPM-wide count of wrong passwords rose from %u to %u of %u; unless another "
                   "program caused that, do not run this test again",
                   before->failures, after.failures, after.limit);
    else
        report_add(report, VERDICT_OK,
                   "the TPM-wide count of wrong passwords has not risen: %u of %u", after.failures,
                   after.limit);
}

/* It comes before the token is made, since a TPM has room for few indices. */
static void sweep(struct report *report)
{
    size_t removed = 0;
    report->check = "clean-up";
    const CK_RV rv = throwaway_stores_sweep(&removed);
    if (rv != CKR_OK)
        report_add(report, VERDICT_WARNING, "an earlier run may have left its token: %s",
                   explain(rv));
    else if (removed > 0)
        report_add(report, VERDICT_OK, "an earlier run was cut short, and what it left is removed");
}

static void test_tpm(struct report *report, struct store *store)
{
    OWNED(tpm) tpm = NULL;
    if (!check_device_and_chip(report, settings_tcti(NULL), NULL, &tpm))
        return;
    tpm_begin_rehearsal(tpm);
    sweep(report);

    struct tpm_lockout before;
    report->check = "lockout";
    const CK_RV rv = tpm_read_lockout(tpm, &before);
    if (rv != CKR_OK) {
        report_add(report, VERDICT_FAILED, "%s", explain(rv));
        return;
    }
    check_lockout(report, tpm, false);
    test_with_token(report, store, tpm);
    compare_lockout(report, tpm, &before);
}

/* What follows a TCTI's kind can hold a path or a host's name, unless it is a kernel's device. */
static const char *private_part(const char *tcti)
{
    static const char KERNEL[] = "device:/dev/tpm";
    const size_t kind = strcspn(tcti, ":/");
    if (strncmp(tcti, KERNEL, strlen(KERNEL)) == 0)
        return "";
    return tcti[kind] == '/' ? tcti : tcti + kind + (tcti[kind] == ':');
}

void self_test(struct report *report)
{
    report->timed = true;
    report->hidden[0] = private_part(settings_tcti(NULL));
    report->hidden[1] = throwaway_store_prefix();
    report->check = "version";
    report_add(report, VERDICT_OK, "holdfast " HOLDFAST_VERSION);

    struct throwaway_store throwaway = {0};
    const CK_RV rv = throwaway_store_begin(&throwaway);
    report->check = "store";
    if (rv == CKR_OK)
        test_tpm(report, throwaway.store);
    else
        report_add(report, VERDICT_FAILED, "%s", explain(rv));

    report->check = "clean-up";
    const int64_t began = monotonic_ms();
    report_step(report, "remove all that this test made", began, throwaway_store_end(&throwaway));
}
