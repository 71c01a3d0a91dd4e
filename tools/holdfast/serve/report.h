/* Showing an entry of the log, or a request that waits. */
#pragma once

#include "cli/json.h"
#include "serve/log_file.h"

/* One line: the local time, `outcome`, and what was asked. */
void report_line(const struct log_entry *entry, const char *outcome);

/* Adds the first `length` fields to an object that is open. */
void report_json(struct json *json, const struct log_entry *entry, size_t length);
