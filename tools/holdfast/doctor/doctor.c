#include "doctor/doctor.h"

#include "cli/verb.h"
#include "doctor/escrow.h"
#include "doctor/self_test.h"

static void run_checks(struct report *report, const struct invocation *invocation,
                       const struct tokens *tokens)
{
    struct store *store = invocation->store;
    if (tokens->size == 0)
        check_tpm(report, NULL);
    for (size_t i = 0; i < tokens->size; i++) {
        report->token = token_label(tokens->items[i]);
        check_tpm(report, tokens->items[i]);
        check_escrow(report, tokens->items[i]);
    }
    report->token = NULL;
    check_store(report, store, tokens);
    /* A TPM that has failed is not waited for again, and a damaged store cannot say what it owns.
     */
    if (report->tally[VERDICT_FAILED] == 0)
        check_nv_indices(report, invocation);
    check_module(report);
    check_agent(report, store);
    check_prompt(report);
    check_p11_kit(report);
}

static CK_RV doctor(const struct invocation *invocation)
{
    TRY(options_exclude(invocation, "self-test", "token"));
    const bool tests_itself = option(invocation, "self-test") != NULL;
    /* Any other failure is the store's, and is reported in its turn. */
    AUTO(tokens) tokens = {0};
    const CK_RV rv = tests_itself ? CKR_OK : tokens_open(invocation, &tokens);
    if (rv == CKR_NOT_FOUND || rv == CKR_HOST_MEMORY)
        return rv;

    struct json json = {0};
    struct report report = {.json = option(invocation, "json") ? &json : NULL};
    if (report.json) {
        json_begin_object(&json, NULL);
        json_begin_array(&json, "checks");
    }
    if (tests_itself)
        self_test(&report);
    else
        run_checks(&report, invocation, &tokens);
    const size_t failed = report.tally[VERDICT_FAILED];
    if (report.json) {
        json_end_array(&json);
        json_flag(&json, "ok", failed == 0);
        json_end_object(&json);
    }
    if (failed > 0)
        return FAIL(CKR_FUNCTION_FAILED, "%zu check%s failed; start with the first", failed,
                    failed == 1 ? "" : "s");
    return CKR_OK;
}

const struct verb DOCTOR_VERB = {
    .name = "doctor",
    .summary = "find out what is wrong, and how to mend it",
    .description = "Checks the TPM's device, the chip, each token's parent key and PIN guard, the "
                   "store, the module's path, the agent's keys, the PIN prompt and p11-kit, and "
                   "gives a remedy for what is wrong. It needs no PIN and changes nothing.\n"
                   "With --self-test it instead puts a throwaway token through each kind of key "
                   "and PIN check on the TPM, and times each step. That can take a few minutes. It "
                   "leaves your tokens alone, and its report holds nothing private.\n"
                   "The exit status is 1 if a check failed; a warning leaves it 0.",
    .options = {JSON_OPTION, OPTION("token", "TOKEN", "check this token alone"),
                OPTION("self-test", NULL, "try the TPM with a throwaway token, and time it")},
    .examples = {{"When ssh says 'agent refused operation'", "holdfast doctor"},
                 {"Before you rely on a new machine, or for a bug report",
                  "holdfast doctor --self-test"},
                 {"The remedies alone",
                  "holdfast doctor --json | jq -r '.checks[].remedy // empty'"}},
    .run = doctor,
};
