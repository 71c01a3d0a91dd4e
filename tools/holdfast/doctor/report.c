#include "doctor/report.h"

#include <stdarg.h>
#include <stdio.h>

#include "cli/output.h"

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
