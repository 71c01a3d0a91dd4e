#include "doctor.h"

#include <stdarg.h>
#include <stdio.h>

#include "talk.h"
#include "verbs.h"

static const char *const VERDICT_NAMES[] = {
    [VERDICT_OK] = "ok",
    [VERDICT_WARNING] = "warning",
    [VERDICT_FAILED] = "failed",
    [VERDICT_SKIPPED] = "skipped",
};

/* The last one, because a label or a path in the finding may have its own. */
static char *find_remedy(char *text)
{
    char *last = NULL;
    for (char *next = text; (next = strstr(next, "; ")); next++)
        last = next;
    return last;
}

void report_add(struct report *report, enum verdict verdict, const char *format, ...)
{
    char finding[2048];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(finding, sizeof finding, format, arguments);
    va_end(arguments);
    char *remedy = verdict == VERDICT_OK ? NULL : find_remedy(finding);
    if (remedy) {
        *remedy = '\0';
        remedy += 2;
    }

    report->tally[verdict]++;
    if (!report->json) {
        print_line("%-8s %-8s %s", VERDICT_NAMES[verdict], report->check, finding);
        if (remedy)
            print_line("%17s -> %s", "", remedy);
        return;
    }
    json_begin_object(report->json, NULL);
    json_string(report->json, "check", report->check);
    json_string(report->json, "token", report->token);
    json_string(report->json, "status", VERDICT_NAMES[verdict]);
    json_string(report->json, "finding", finding);
    json_string(report->json, "remedy", remedy);
    json_end_object(report->json);
}

static void run_checks(struct report *report, struct store *store, const struct tokens *tokens)
{
    if (tokens->size == 0)
        check_tpm(report, NULL);
    for (size_t i = 0; i < tokens->size; i++) {
        report->token = token_label(tokens->items[i]);
        check_tpm(report, tokens->items[i]);
    }
    report->token = NULL;
    check_store(report, store, tokens);
    check_module(report);
    check_prompt(report);
    check_p11_kit(report);
}

static CK_RV doctor(const struct call *call)
{
    /* Any other failure is the store's, and is reported in its turn. */
    AUTO(tokens) tokens = {0};
    const CK_RV rv = tokens_open(call, &tokens);
    if (rv == CKR_NOT_FOUND || rv == CKR_HOST_MEMORY)
        return rv;

    struct json json = {0};
    struct report report = {.json = option(call, "json") ? &json : NULL};
    if (report.json) {
        json_begin_object(&json, NULL);
        json_begin_array(&json, "checks");
    }
    run_checks(&report, call->store, &tokens);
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
                   "store, the module's path, the PIN prompt and p11-kit, and gives a remedy for "
                   "what is wrong. It needs no PIN and changes nothing.\n"
                   "The exit status is 1 if a check failed; a warning leaves it 0.",
    .options = {JSON_OPTION, OPTION("token", "TOKEN", "check this token alone")},
    .examples = {{"When ssh says 'agent refused operation'", "holdfast doctor"},
                 {"The remedies alone",
                  "holdfast doctor --json | jq -r '.checks[].remedy // empty'"}},
    .run = doctor,
};
