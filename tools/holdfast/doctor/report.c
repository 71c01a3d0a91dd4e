#include "doctor/report.h"

#include <inttypes.h>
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

static size_t hidden_size_at(const struct report *report, const char *text)
{
    for (size_t i = 0; i < LENGTH(report->hidden); i++) {
        const size_t size = report->hidden[i] ? strlen(report->hidden[i]) : 0;
        if (size > 0 && strncmp(text, report->hidden[i], size) == 0)
            return size;
    }
    return 0;
}

static void hide(const struct report *report, const char *text, char *out, size_t capacity)
{
    size_t used = 0;
    while (*text && used + sizeof "..." <= capacity) {
        const size_t size = hidden_size_at(report, text);
        if (size > 0)
            used += (size_t)snprintf(out + used, capacity - used, "...");
        else
            out[used++] = *text;
        text += size > 0 ? size : 1;
    }
    out[used] = '\0';
}

static void print_text(const struct report *report, enum verdict verdict, const char *finding,
                       const char *remedy)
{
    char time[32] = "";
    char start[64];
    if (report->milliseconds)
        snprintf(time, sizeof time, "%" PRId64 " ms", *report->milliseconds);
    if (report->timed)
        snprintf(start, sizeof start, "%-8s %-10s %9s ", VERDICT_NAMES[verdict], report->check,
                 time);
    else
        snprintf(start, sizeof start, "%-8s %-8s", VERDICT_NAMES[verdict], report->check);
    print_line("%s %s", start, finding);
    if (remedy)
        print_line("%*s -> %s", (int)strlen(start), "", remedy);
}

void report_add(struct report *report, enum verdict verdict, const char *format, ...)
{
    char text[2048];
    char finding[sizeof text];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    hide(report, text, finding, sizeof finding);
    char *remedy = verdict == VERDICT_OK ? NULL : find_remedy(finding);
    if (remedy) {
        *remedy = '\0';
        remedy += 2;
    }

    report->tally[verdict]++;
    if (!report->json) {
        print_text(report, verdict, finding, remedy);
        return;
    }
    json_begin_object(report->json, NULL);
    json_string(report->json, "check", report->check);
    json_string(report->json, "token", report->token);
    json_string(report->json, "status", VERDICT_NAMES[verdict]);
    json_string(report->json, "finding", finding);
    json_string(report->json, "remedy", remedy);
    if (report->milliseconds)
        json_number(report->json, "milliseconds", (uint64_t)*report->milliseconds);
    json_end_object(report->json);
}
