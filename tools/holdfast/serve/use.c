#include "serve/use.h"

#include <stdarg.h>
#include <stdio.h>
#include <time.h>

#include "base/text.h"
#include "login/question.h"
#include "serve/grants.h"

#define QUOTED(string) (question_quote(view_of_string(string)).text)

/* What does not fit is cut off. */
#define APPEND(array, ...) append((array), sizeof(array), __VA_ARGS__)

static __attribute__((format(printf, 3, 4))) void append(char *text, size_t capacity,
                                                         const char *format, ...)
{
    const size_t used = strlen(text);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text + used, capacity - used, format, arguments);
    va_end(arguments);
}

static const char *host_or_fingerprint(const struct use *use, size_t index)
{
    const char *name = use->hosts[index].text;
    return name[0] ? name : use->request->bindings->items[index].host_key.fingerprint.text;
}

static void name_hosts(struct use *use)
{
    char hints[4096] = "";
    APPEND(hints, "%s", use->caller->command);
    for (const char *host = NULL; (host = rule_next(&use->rule->destinations, host));)
        APPEND(hints, " %s", host);
    const struct bindings *bindings = use->request->bindings;
    for (size_t i = 0; i < bindings->size; i++)
        if (bindings->items[i].is_verified)
            use->hosts[i] = known_hosts_name(&bindings->items[i].host_key, hints);
}

void use_describe(struct use *use)
{
    static const char *const PURPOSES[] = {[REQUEST_UNKNOWN] = "unknown",
                                           [REQUEST_LOGIN] = "login",
                                           [REQUEST_SIGNATURE] = "signature"};
    const struct request *request = use->request;
    struct log_entry *entry = &use->entry;
    name_hosts(use);
    log_entry_set_time(entry, time(NULL));
    if (use->key)
        log_entry_set(entry, LOG_KEY, served_key_label(use->key));
    log_entry_set(entry, LOG_FINGERPRINT, view_of_string(request->key.fingerprint.text));
    log_entry_set(entry, LOG_PROGRAM, view_of_string(use->caller->program));
    log_entry_set(entry, LOG_STARTED_BY, view_of_string(use->caller->started_by));
    log_entry_set(entry, LOG_PURPOSE, view_of_string(PURPOSES[request->kind]));
    log_entry_set(entry, request->kind == REQUEST_LOGIN ? LOG_USER : LOG_NAMESPACE,
                  request->subject);
    if (request->destination) {
        const char *host = host_or_fingerprint(use, request->bindings->size - 1);
        log_entry_set(entry, LOG_HOST, view_of_string(host));
        log_entry_set(entry, LOG_HOST_KEY,
                      view_of_string(request->destination->host_key.fingerprint.text));
    }
    char path[sizeof entry->fields[0]] = "";
    for (size_t i = 0; i < bindings_forwarders(request->bindings); i++)
        APPEND(path, "%s%s", i > 0 ? ", " : "", host_or_fingerprint(use, i));
    log_entry_set(entry, LOG_FORWARDED_BY, view_of_string(path));
}

static struct phrase host_phrase(const struct use *use, size_t index)
{
    struct phrase phrase = {""};
    if (use->hosts[index].text[0])
        APPEND(phrase.text, "\"%s\"", QUOTED(use->hosts[index].text));
    else
        APPEND(phrase.text, "the unknown host %s", host_or_fingerprint(use, index));
    return phrase;
}

/* A user's name may come from a hostile host, so the destination stands before it. */
static void append_purpose(const struct use *use, struct question *out)
{
    const struct request *request = use->request;
    const struct phrase subject = question_quote(request->subject);
    if (request->kind == REQUEST_LOGIN)
        APPEND(out->text, "Log in at %s as \"%s\"",
               request->destination ? host_phrase(use, request->bindings->size - 1).text
                                    : "an unverified host",
               subject.text);
    else if (request->kind == REQUEST_UNKNOWN)
        APPEND(out->text, "Sign unknown data");
    else if (view_is(request->subject, "git"))
        APPEND(out->text, "Sign a git commit or tag");
    else
        APPEND(out->text, "Sign a file (namespace \"%s\")", subject.text);
    APPEND(out->text, " with key \"%s\"%s?", question_key_name(use->key->object).text,
           request_is_forwarded(request) ? ", for another machine" : "");
}

static void append_pin(const struct served_key *key, const struct pin_request *pin,
                       struct question *out)
{
    APPEND(out->text, "Enter the PIN of token \"%s\". This %s.", QUOTED(token_label(key->token)),
           question_grant(pin).text);
    APPEND(out->warning, "%s", pin->warning);
}

/* The claims come last, so that a long one can push only other claims out of the text. */
static void append_evidence(const struct use *use, struct question *out)
{
    const struct bindings *bindings = use->request->bindings;
    const size_t forwarders = bindings_forwarders(bindings);
    const size_t certain = forwarders > 0 && bindings->items[0].is_verified ? 1 : 0;
    APPEND(out->text, "\n\nVerified:");
    if (certain > 0)
        APPEND(out->text, "\n- Forwarded by %s", host_phrase(use, 0).text);
    if (use->request->destination)
        APPEND(out->text, "\n- Destination %s", host_phrase(use, bindings->size - 1).text);
    APPEND(out->text, "\n- Key %s\n\nClaimed, but not verified:", use->key->fingerprint.text);
    for (size_t i = certain; i < forwarders; i++)
        APPEND(out->text, "\n- %s by %s", i > 0 ? "Before that, forwarded" : "Forwarded",
               host_phrase(use, i).text);
    APPEND(out->text, "\n- Program \"%s\", process %ld", QUOTED(use->caller->command),
           (long)use->caller->pid);
    if (use->caller->started_by[0])
        APPEND(out->text, "\n- Started by \"%s\"", QUOTED(use->caller->started_by));
}

/* A dialog may refuse text that has been cut within a character. */
static void end_at_character(char *text)
{
    for (size_t size = strlen(text); !text_is_utf8(view_of(text, size));)
        text[--size] = '\0';
}

void use_question(const struct use *use, const struct pin_request *pin, bool grants,
                  struct question *out)
{
    *out = (struct question){0};
    append_purpose(use, out);
    if (pin) {
        APPEND(out->text, "\n");
        append_pin(use->key, pin, out);
    }
    if (grants)
        APPEND(out->text, "\n%s then allowed for %d minutes.",
               use->request->kind == REQUEST_LOGIN ? "The same login is"
                                                   : "Other signatures of this kind are",
               GRANT_MINUTES);
    append_evidence(use, out);
    end_at_character(out->text);
}

void question_in_advance(const struct served_key *key, const struct pin_request *pin,
                         struct question *out)
{
    *out = (struct question){0};
    append_pin(key, pin, out);
}
