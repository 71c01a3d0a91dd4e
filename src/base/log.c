#include "base/log.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/result.h"
#include "base/text.h"

enum {
    LINE_SIZE = 768
};

static const char *const LEVEL_NAMES[] = {
    [LOG_LEVEL_ERROR] = "error", [LOG_LEVEL_INFO] = "info", [LOG_LEVEL_DEBUG] = "debug"};

static _Thread_local struct {
    CK_RV rv;
    bool reported;
    char cause[LINE_SIZE];
} last_failure;

static _Atomic enum log_level default_level = LOG_LEVEL_SILENT;

void log_set_default(enum log_level level)
{
    default_level = level;
}

bool log_wants(enum log_level level)
{
    const char *setting = secure_getenv("HOLDFAST_LOG");
    if (!setting)
        return level <= default_level;
    for (size_t i = level; i < LENGTH(LEVEL_NAMES); i++)
        if (LEVEL_NAMES[i] && strcmp(setting, LEVEL_NAMES[i]) == 0)
            return true;
    return false;
}

void log_line(enum log_level level, const char *format, ...)
{
    if (!log_wants(level))
        return;
    char line[LINE_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);

    char shown[2 * LINE_SIZE];
    text_escape(view_of_string(line), shown, sizeof shown);
    fprintf(stderr, "holdfast: %s: %s\n", LEVEL_NAMES[level], shown);
}

void failure_note(CK_RV rv, const char *format, ...)
{
    /* Formatted aside, because an argument may be the previous cause. */
    char cause[LINE_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(cause, sizeof cause, format, arguments);
    va_end(arguments);

    last_failure.rv = rv;
    last_failure.reported = false;
    memcpy(last_failure.cause, cause, strlen(cause) + 1);
    log_line(LOG_LEVEL_DEBUG, "%s", cause);
}

void failure_report(void)
{
    if (last_failure.rv == CKR_OK || last_failure.reported)
        return;
    last_failure.reported = true;
    log_line(LOG_LEVEL_ERROR, "%s", last_failure.cause);
}

const char *failure_cause(CK_RV rv)
{
    return rv != CKR_OK && rv == last_failure.rv ? last_failure.cause : NULL;
}

void failure_forget(void)
{
    last_failure.rv = CKR_OK;
}
