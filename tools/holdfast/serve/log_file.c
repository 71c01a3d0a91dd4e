#include "serve/log_file.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "base/deadline.h"
#include "base/text.h"
#include "cli/output.h"
#include "cli/text_file.h"
#include "serve/paths.h"
#include "serve/wire.h"

enum {
    MAX_LOG_SIZE = 4 << 20,
    RATION = 300,
    RATION_SECONDS = 3600,
};

const char *const LOG_FIELD_NAMES[LOG_FIELDS] = {
    "time", "key",  "fingerprint", "program",      "started_by", "purpose", "namespace",
    "user", "host", "host_key",    "forwarded_by", "result",     "reason",
};

void log_entry_set(struct log_entry *entry, enum log_field field, struct view text)
{
    text_escape(text, entry->fields[field], sizeof entry->fields[field]);
}

void log_entry_set_time(struct log_entry *entry, time_t time)
{
    struct tm parts = {0};
    gmtime_r(&time, &parts);
    strftime(entry->fields[LOG_TIME], sizeof entry->fields[LOG_TIME], "%FT%TZ", &parts);
}

/* The text has no control character, so JSON needs only these two escaped. */
static CK_RV append_string(struct bytes *out, const char *text)
{
    if (!text[0])
        return bytes_append(out, view_of_string("null"));
    TRY(bytes_append(out, view_of_string("\"")));
    for (const char *at = text; *at; at++) {
        if (*at == '"' || *at == '\\')
            TRY(bytes_append(out, view_of_string("\\")));
        TRY(bytes_append(out, view_of(at, 1)));
    }
    return bytes_append(out, view_of_string("\""));
}

CK_RV log_entry_format(const struct log_entry *entry, struct bytes *out)
{
    bytes_clear(out);
    for (size_t i = 0; i < LOG_FIELDS; i++) {
        TRY(bytes_append(out, view_of_string(i == 0 ? "{" : ",")));
        TRY(append_string(out, LOG_FIELD_NAMES[i]));
        TRY(bytes_append(out, view_of_string(":")));
        TRY(append_string(out, entry->fields[i]));
    }
    return bytes_append(out, view_of_string("}\n"));
}

static bool take(struct view *rest, const char *expected)
{
    const bool found = view_starts_with(*rest, expected);
    if (found)
        *rest = view_after(*rest, strlen(expected));
    return found;
}

static bool take_string(struct view *rest, char *out, size_t capacity)
{
    size_t size = 0;
    const bool is_null = take(rest, "null");
    if (!is_null && !take(rest, "\""))
        return false;
    while (!is_null && !take(rest, "\"")) {
        take(rest, "\\");
        if (rest->size == 0 || size + 1 == capacity)
            return false;
        out[size++] = (char)rest->data[0];
        *rest = view_after(*rest, 1);
    }
    out[size] = '\0';
    return true;
}

bool log_entry_parse(struct view line, struct log_entry *out)
{
    *out = (struct log_entry){0};
    for (const char *lead = "{"; take(&line, lead); lead = ",") {
        char name[sizeof out->fields[0]];
        char value[sizeof out->fields[0]];
        if (!take_string(&line, name, sizeof name) || !take(&line, ":") ||
            !take_string(&line, value, sizeof value))
            return false;
        for (enum log_field field = 0; field < LOG_FIELDS; field++)
            if (strcmp(name, LOG_FIELD_NAMES[field]) == 0)
                log_entry_set(out, field, view_of_string(value));
    }
    return take(&line, "}") && out->fields[LOG_TIME][0];
}

static bool append_line(const char *path, struct view line)
{
    const int flags = O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC;
    DESCRIPTOR file = open(path, flags, 0600);
    if (file < 0 && errno == ENOENT && path_make_folders(path) == CKR_OK)
        file = open(path, flags, 0600);
    struct stat status;
    if (file < 0 || fstat(file, &status) != 0)
        return false;
    if (write(file, line.data, line.size) != (ssize_t)line.size) {
        /* Half a line would spoil the next one too. */
        (void)!ftruncate(file, status.st_size);
        return false;
    }
    char older[PATH_MAX];
    return status.st_size < MAX_LOG_SIZE ||
           (path_format(older, "%s" OLDER_LOG_SUFFIX, path) == CKR_OK && rename(path, older) == 0);
}

static struct {
    pthread_mutex_t mutex;
    bool is_failing;
    unsigned rationed[2]; /* refusals and signatures since the rations were renewed */
    struct deadline renewal;
} state = {.mutex = PTHREAD_MUTEX_INITIALIZER};

/* True when the log has just begun to fail. */
static bool record(struct view line, bool is_rationed, bool is_signature)
{
    LOCK(&state.mutex);
    if (milliseconds_until(state.renewal) == 0) {
        state.renewal = deadline_in(RATION_SECONDS);
        memset(state.rationed, 0, sizeof state.rationed);
    }
    if (is_rationed && state.rationed[is_signature] == RATION)
        return false;
    state.rationed[is_signature] += is_rationed;
    char path[PATH_MAX];
    const bool was_failing = state.is_failing;
    state.is_failing = log_path(path) != CKR_OK || !append_line(path, line);
    return state.is_failing && !was_failing;
}

void log_append(const struct log_entry *entry, bool is_rationed)
{
    AUTO(bytes) line = {0};
    if (log_entry_format(entry, &line) != CKR_OK)
        return;
    /* With one ration for both, a host could hide its signatures by first causing refusals. */
    const bool is_signature = strcmp(entry->fields[LOG_RESULT], "signed") == 0;
    const bool has_begun_to_fail = record(VIEW(line), is_rationed, is_signature);
    /* A stopped terminal or a full pipe must not hold up the signature. */
    if (poll(&(struct pollfd){.fd = STDERR_FILENO, .events = POLLOUT}, 1, 0) != 1)
        return;
    if (has_begun_to_fail)
        say("holdfast: cannot write the log, so uses of keys are recorded only here");
    (void)!write(STDERR_FILENO, line.data, line.size);
}
