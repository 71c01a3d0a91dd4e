#include "serve/report.h"

#include <stdio.h>
#include <time.h>

#include "cli/output.h"

/* Two arguments for "%s%s": the lead and the field, or nothing if the field is empty. */
#define OPTIONAL(lead, field) entry->fields[field][0] ? (lead) : "", entry->fields[field]

void report_line(const struct log_entry *entry, const char *outcome)
{
    char when[32] = "";
    struct tm parts = {0};
    strptime(entry->fields[LOG_TIME], "%FT%TZ", &parts);
    const time_t time = timegm(&parts);
    if (localtime_r(&time, &parts))
        strftime(when, sizeof when, "%F %T", &parts);

    char purpose[3 * sizeof entry->fields[0]] = "unknown data";
    const char *host = entry->fields[LOG_HOST];
    /* A user's name may come from a hostile host, so what is certain stands before it. */
    if (strcmp(entry->fields[LOG_PURPOSE], "login") == 0)
        snprintf(purpose, sizeof purpose, "login at %s as \"%s\"",
                 host[0] ? host : "an unverified host", entry->fields[LOG_USER]);
    else if (strcmp(entry->fields[LOG_PURPOSE], "signature") == 0)
        snprintf(purpose, sizeof purpose, "signature for \"%s\"", entry->fields[LOG_NAMESPACE]);
    print_line("%s  %s  %s%s%s%s%s  %s%s%s", when, outcome,
               entry->fields[entry->fields[LOG_KEY][0] ? LOG_KEY : LOG_FINGERPRINT],
               OPTIONAL("  ", LOG_PROGRAM), OPTIONAL("  forwarded by ", LOG_FORWARDED_BY), purpose,
               OPTIONAL(": ", LOG_REASON));
}

void report_json(struct json *json, const struct log_entry *entry, size_t length)
{
    for (size_t i = 0; i < length; i++)
        json_string(json, LOG_FIELD_NAMES[i], entry->fields[i][0] ? entry->fields[i] : NULL);
}
