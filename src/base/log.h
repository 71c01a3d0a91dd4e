/* The log goes to standard error, and at first is silent unless HOLDFAST_LOG names a level. */
#pragma once

#include <stdbool.h>

enum log_level {
    LOG_LEVEL_SILENT,
    LOG_LEVEL_ERROR,
    LOG_LEVEL_INFO,
    LOG_LEVEL_DEBUG,
};

/* Sets the level that holds while HOLDFAST_LOG is not set. */
void log_set_default(enum log_level level);

bool log_wants(enum log_level level);

/* Writes one line, with control characters escaped. Never pass it a secret. */
void log_line(enum log_level level, const char *format, ...) __attribute__((format(printf, 2, 3)));
