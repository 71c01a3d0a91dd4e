#include "agent/options.h"

#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "cli/files.h"
#include "cli/output.h"
#include "cli/text_file.h"
#include "crypto/base64.h"

struct agent_option_kind {
    const char *name;
    const char *flag; /* ssh-add's; NULL for its operands, which are the certificates */
    enum {
        TAKES_NOTHING,
        TAKES_TEXT,
        TAKES_FILE
    } takes;
};

/* Operands come last. */
static const struct agent_option_kind KINDS[] = {
    {"confirm", "-c", TAKES_NOTHING},  {"lifetime", "-t", TAKES_TEXT},
    {"destination", "-h", TAKES_TEXT}, {"known-hosts", "-H", TAKES_FILE},
    {"certificate", NULL, TAKES_FILE},
};

void agent_options_clear(struct agent_options *options)
{
    for (size_t i = 0; i < options->size; i++)
        free(options->items[i].argument);
    options->size = 0;
}

static CK_RV add(struct agent_options *options, const struct agent_option_kind *kind,
                 const char *argument)
{
    if (options->size == LENGTH(options->items))
        return FAIL(CKR_USAGE, "there are more than %d options", MAX_GIVEN);
    char *copy = strdup(argument);
    if (!copy)
        return CKR_HOST_MEMORY;
    options->items[options->size].kind = kind;
    options->items[options->size++].argument = copy;
    return CKR_OK;
}

/* The line is the certificate's type, its wire form in base64, and perhaps a comment. */
static CK_RV add_certificate(const char *path, struct identities *out)
{
    static const char TYPE_END[] = "-cert-v01@openssh.com ";
    AUTO(bytes) text = {0};
    TRY(file_read_text(path, &text));
    const char *type_end = strstr((const char *)text.data, TYPE_END);
    const char *base64 = type_end ? type_end + strlen(TYPE_END) : "";
    AUTO(bytes) encoded = {0};
    if (!type_end || base64_decode(view_of(base64, strcspn(base64, " \t\r\n")), &encoded) != CKR_OK)
        return FAIL(CKR_BAD_INPUT, "%s is not an SSH certificate, as `ssh-keygen -s` makes them",
                    path);
    return identities_add_encoded(out, VIEW(encoded), "", view_of_string(path));
}

static CK_RV add_given(struct agent_options *options, const struct agent_option_kind *kind,
                       const char *argument)
{
    char path[PATH_MAX];
    if (kind->takes == TAKES_FILE) {
        TRY(path_make_absolute(argument, path));
        if (access(path, R_OK) != 0)
            return file_failure("read", path);
        argument = path;
    }
    if (kind->takes != TAKES_NOTHING && (!*argument || strpbrk(argument, "\r\n")))
        return FAIL(CKR_USAGE, "--%s takes one line of text", kind->name);
    AUTO(identities) certificate = {0};
    if (!kind->flag)
        TRY(add_certificate(argument, &certificate));
    return add(options, kind, argument);
}

CK_RV agent_options_given(const struct invocation *invocation, struct agent_options *out)
{
    for (size_t i = 0; i < LENGTH(KINDS); i++)
        for (size_t use = 0; option_at(invocation, KINDS[i].name, use); use++)
            TRY(add_given(out, &KINDS[i], option_at(invocation, KINDS[i].name, use)));
    return CKR_OK;
}

CK_RV agent_options_write(const struct agent_options *options, struct bytes *out)
{
    for (size_t i = 0; i < options->size; i++) {
        const char *argument = options->items[i].argument;
        TRY(line_append(out, "%s%s%s", options->items[i].kind->name, *argument ? "=" : "",
                        argument));
    }
    return CKR_OK;
}

const char *line_value(const char *line, const char *name)
{
    const size_t size = strlen(name);
    return strncmp(line, name, size) == 0 && line[size] == '=' ? line + size + 1 : NULL;
}

CK_RV agent_options_read(struct agent_options *options, const char *line, const char *file)
{
    const size_t size = strcspn(line, "=");
    const char *argument = line[size] ? line + size + 1 : "";
    for (size_t i = 0; i < LENGTH(KINDS); i++)
        if (view_equal(view_of(line, size), view_of_string(KINDS[i].name)) &&
            (KINDS[i].takes == TAKES_NOTHING) == !*argument)
            return add(options, &KINDS[i], argument);
    return FAIL(CKR_BAD_INPUT, "%s has the line '%s', which is no option; mend or remove the file",
                file, line);
}

bool agent_options_equal(const struct agent_options *a, const struct agent_options *b)
{
    bool equal = a->size == b->size;
    for (size_t i = 0; equal && i < a->size; i++)
        equal = a->items[i].kind == b->items[i].kind &&
                strcmp(a->items[i].argument, b->items[i].argument) == 0;
    return equal;
}

void agent_options_words(const struct agent_options *options, const char **words)
{
    for (const struct agent_option_kind *kind = KINDS; kind < KINDS + LENGTH(KINDS); kind++) {
        for (size_t i = 0; i < options->size; i++) {
            if (options->items[i].kind == kind && kind->flag)
                *words++ = kind->flag;
            if (options->items[i].kind == kind && kind->takes != TAKES_NOTHING)
                *words++ = options->items[i].argument;
        }
    }
}

CK_RV agent_options_usable(const struct agent_options *options, struct agent_options *out,
                           struct identities *certificates)
{
    for (size_t i = 0; i < options->size; i++) {
        const struct agent_option_kind *kind = options->items[i].kind;
        const char *argument = options->items[i].argument;
        const CK_RV rv = kind->flag ? CKR_OK : add_certificate(argument, certificates);
        if (rv == CKR_OK)
            TRY(add(out, kind, argument));
        else
            say("holdfast: going on without a certificate: %s", explain(rv));
        failure_forget();
    }
    return CKR_OK;
}

CK_RV agent_options_copy(const struct agent_options *options, struct agent_options *out)
{
    agent_options_clear(out);
    for (size_t i = 0; i < options->size; i++)
        TRY(add(out, options->items[i].kind, options->items[i].argument));
    return CKR_OK;
}

const char *agent_options_find(const struct agent_options *options, const char *name)
{
    for (size_t i = 0; i < options->size; i++)
        if (strcmp(options->items[i].kind->name, name) == 0)
            return options->items[i].argument;
    return NULL;
}

/* A time as sshd_config(5) gives them, such as 1h30m. ssh-add has already checked it. */
static int64_t seconds_in(const char *time)
{
    static const char UNITS[] = "mhdw";
    static const int64_t SECONDS[] = {60, 3600, 86400, 604800};
    int64_t total = 0;
    for (char *end = NULL; *time; time = end + (*end != '\0')) {
        const int64_t number = (int32_t)strtol(time, &end, 10);
        const char *unit = *end ? strchr(UNITS, *end | 0x20) : NULL;
        total += number * (unit ? SECONDS[unit - UNITS] : 1);
        /* OpenSSH 10 takes fractions of a second, which are not worth keeping. */
        if (*end == '.')
            end += strspn(end, ".0123456789");
    }
    return total;
}

CK_RV agent_options_shorten(struct agent_options *options, int64_t seconds)
{
    for (size_t i = 0; i < options->size; i++) {
        char **argument = &options->items[i].argument;
        /* A lifetime of 0 is none. */
        if (strcmp(options->items[i].kind->name, "lifetime") != 0 || seconds_in(*argument) == 0)
            continue;
        const int64_t left = seconds_in(*argument) - seconds;
        char *shorter = NULL;
        if (asprintf(&shorter, "%" PRId64, left > 1 ? left : 1) < 0)
            return CKR_HOST_MEMORY;
        free(*argument);
        *argument = shorter;
    }
    return CKR_OK;
}
