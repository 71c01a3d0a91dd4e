/* `log`: what the agent has signed and refused. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "cli/files.h"
#include "cli/output.h"
#include "cli/text_file.h"
#include "cli/verb.h"
#include "serve/control.h"
#include "serve/report.h"

struct query {
    struct log_entry least; /* has the earliest time and the key, where they are asked for */
    struct json *json;      /* NULL for text */
    size_t found;
};

static bool read_age(const char *text, time_t *out)
{
    static const char UNITS[] = "smhd";
    static const time_t SECONDS[] = {1, 60, 3600, 86400};
    char *unit = NULL;
    const long count = strtol(text, &unit, 10);
    if (unit == text || count < 0 || count > INT16_MAX || !unit[0] || unit[1] ||
        !strchr(UNITS, *unit))
        return false;
    *out = time(NULL) - count * SECONDS[strchr(UNITS, *unit) - UNITS];
    return true;
}

static bool read_date(const char *text, time_t *out)
{
    static const char *const FORMATS[] = {"%FT%TZ", "%F %T", "%FT%T", "%F %R", "%FT%R", "%F"};
    for (size_t i = 0; i < LENGTH(FORMATS); i++) {
        struct tm parts = {.tm_isdst = -1};
        const char *rest = strptime(text, FORMATS[i], &parts);
        if (rest && !*rest) {
            *out = strchr(FORMATS[i], 'Z') ? timegm(&parts) : mktime(&parts);
            return true;
        }
    }
    return false;
}

static bool is_wanted(const struct query *query, const struct log_entry *entry)
{
    const char *key = query->least.fields[LOG_KEY];
    return strcmp(entry->fields[LOG_TIME], query->least.fields[LOG_TIME]) >= 0 &&
           (!key[0] || strcmp(key, entry->fields[LOG_KEY]) == 0 ||
            strcmp(key, entry->fields[LOG_FINGERPRINT]) == 0);
}

static CK_RV show_file(const char *path, struct query *query)
{
    FILE *file = fopen(path, "re");
    if (!file)
        return errno == ENOENT ? CKR_OK : file_failure("read", path);
    struct log_entry entry;
    for (char line[4 * sizeof entry]; fgets(line, sizeof line, file);) {
        if (!log_entry_parse(view_of_string(line), &entry)) {
            say("holdfast: passing over a damaged line of %s", path);
        } else if (is_wanted(query, &entry) && query->json) {
            json_begin_object(query->json, NULL);
            report_json(query->json, &entry, LOG_FIELDS);
            json_end_object(query->json);
        } else if (is_wanted(query, &entry)) {
            report_line(&entry, entry.fields[LOG_RESULT]);
            query->found++;
        }
    }
    const CK_RV rv = ferror(file) ? file_failure("read", path) : CKR_OK;
    fclose(file);
    return rv;
}

static CK_RV run(const struct invocation *invocation)
{
    struct json json = {0};
    struct query query = {.json = option(invocation, "json") ? &json : NULL};
    const char *since = option(invocation, "since");
    time_t earliest = 0;
    if (since && !read_age(since, &earliest) && !read_date(since, &earliest))
        return FAIL(CKR_USAGE,
                    "--since takes an age such as 15m, 8h or 7d, or a time such as '2025-01-31 "
                    "09:30', not '%s'",
                    since);
    log_entry_set_time(&query.least, earliest);
    if (option(invocation, "key"))
        log_entry_set(&query.least, LOG_KEY, view_of_string(option(invocation, "key")));
    struct agent_description agent;
    char older[PATH_MAX];
    TRY(control_find_files(&agent));
    TRY(path_format(older, "%s" OLDER_LOG_SUFFIX, agent.log));
    if (query.json) {
        json_begin_object(&json, NULL);
        json_begin_array(&json, "entries");
    }
    TRY(show_file(older, &query));
    TRY(show_file(agent.log, &query));
    if (query.json) {
        json_end_array(&json);
        json_end_object(&json);
    } else if (query.found == 0) {
        say("No such use is recorded. Only 'holdfast agent serve' keeps a log.");
    }
    return CKR_OK;
}

const struct verb LOG_VERB = {
    .name = "log",
    .summary = "show what Holdfast's agent has signed and refused",
    .description = "Shows each request that 'holdfast agent serve' has answered, the oldest first.",
    .options =
        {
            OPTION("key", "LABEL", "only this key's; a fingerprint will do too"),
            OPTION("since", "TIME", "only from this time on, as in 8h, 7d or 2025-01-31"),
            JSON_OPTION,
        },
    .examples = {{"See where a key was used today", "holdfast log --key work --since 1d"}},
    .run = run,
};
