/*
 * The log of signatures and refusals: one JSON object on each line, whose members are strings or
 * null. It holds no secret and nothing that was signed, and so no command line either.
 */
#pragma once

#include "base/bytes.h"

/* When the log is full it gets this added to its name, and replaces the one before. */
#define OLDER_LOG_SUFFIX ".1"

enum log_field {
    LOG_TIME, /* as in 2025-01-31T09:30:00Z */
    LOG_KEY,
    LOG_FINGERPRINT,
    LOG_PROGRAM,
    LOG_STARTED_BY,
    LOG_PURPOSE, /* "login", "signature" or "unknown" */
    LOG_NAMESPACE,
    LOG_USER,
    LOG_HOST, /* these two only for a verified destination */
    LOG_HOST_KEY,
    LOG_FORWARDED_BY,
    LOG_RESULT, /* "signed" or "refused" */
    LOG_REASON,
    LOG_FIELDS,
};

extern const char *const LOG_FIELD_NAMES[LOG_FIELDS];

/* Each field is escaped text, and is empty where the line has null. */
struct log_entry {
    char fields[LOG_FIELDS][320];
};

/* Escapes the text, and cuts it short if need be. */
void log_entry_set(struct log_entry *entry, enum log_field field, struct view text);
void log_entry_set_time(struct log_entry *entry, time_t time);

/* Replaces `out` with the entry's line. */
MUST_USE CK_RV log_entry_format(const struct log_entry *entry, struct bytes *out);

/* False unless log_entry_format() could have made the line. Unknown members are passed over. */
bool log_entry_parse(struct view line, struct log_entry *out);

/*
 * Writes to the log and to standard error. That it cannot is no reason to stop signing. An entry
 * `is_rationed` if another machine could cause any number like it. Only so many of those go to the
 * log in an hour, so that they cannot quickly push the others out.
 */
void log_append(const struct log_entry *entry, bool is_rationed);
