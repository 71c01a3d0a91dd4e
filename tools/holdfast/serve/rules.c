#include "serve/rules.h"

#include <errno.h>
#include <stdio.h>
#include <sys/stat.h>

#include "cli/output.h"
#include "cli/text_file.h"
#include "cli/verb.h"
#include "crypto/base64.h"
#include "serve/known_hosts.h"

#define BLANKS " \t"

void rule_clear(struct rule *rule)
{
    bytes_clear(&rule->destinations);
    bytes_clear(&rule->certificates);
}

const char *rule_next(const struct bytes *list, const char *previous)
{
    const char *start = (const char *)list->data;
    const size_t at = previous ? (size_t)(previous - start) + strlen(previous) + 1 : 0;
    return at < list->size ? start + at : NULL;
}

/* Not so if a link on the way leads nowhere: the rules may then be on a disk that is missing. */
static bool is_absent(const char *path)
{
    char part[PATH_MAX];
    struct stat status;
    snprintf(part, sizeof part, "%s", path);
    for (char *slash; lstat(part, &status) != 0; *slash = '\0')
        if (errno != ENOENT || !(slash = strrchr(part, '/')))
            return !part[0];
    return strcmp(part, path) != 0 && (!S_ISLNK(status.st_mode) || stat(part, &status) == 0);
}

CK_RV rules_read(const char *path, struct bytes *text)
{
    if (is_absent(path))
        return bytes_set(text, view_of("", 1));
    TRY(file_read_text(path, text));
    if (strlen((const char *)text->data) + 1 != text->size)
        return FAIL(CKR_BAD_INPUT, "%s is not text", path);
    return CKR_OK;
}

bool is_fingerprint(const char *text)
{
    return strlen(text) == sizeof(struct fingerprint) - 1 &&
           view_starts_with(view_of_string(text), "SHA256:");
}

/* Cuts the next word out of a line. */
static const char *take_word(char **rest)
{
    char *word = *rest + strspn(*rest, BLANKS);
    *rest = word + strcspn(word, BLANKS);
    if (**rest)
        *(*rest)++ = '\0';
    *rest += strspn(*rest, BLANKS);
    return word;
}

static CK_RV take_rule(const char *word, const char *value, struct rule *out)
{
    const struct view item = view_of(value, strlen(value) + 1);
    if (strcmp(word, "destination") == 0 && value[0] && !strpbrk(value, BLANKS))
        return bytes_append(&out->destinations, item);
    if (strcmp(word, "certificate") == 0 && value[0] == '/')
        return bytes_append(&out->certificates, item);
    if (strcmp(word, "hide") == 0 && !value[0])
        out->hides = true;
    else if (strcmp(word, "confirm") == 0 && !value[0])
        out->confirms = true;
    else if (strcmp(word, "forwarded") == 0 && strcmp(value, "ask") == 0)
        out->forwarded = FORWARDED_ASK;
    else if (strcmp(word, "forwarded") == 0 && strcmp(value, "allow") == 0)
        out->forwarded = FORWARDED_ALLOW;
    else if (strcmp(word, "forwarded") == 0 && strcmp(value, "never") == 0)
        out->forwarded = FORWARDED_NEVER;
    else
        return CKR_BAD_INPUT;
    return CKR_OK;
}

CK_RV rules_find(struct view text, const struct fingerprint *key, struct rule *out)
{
    AUTO(bytes) copy = {0};
    TRY(bytes_set(&copy, text));
    char *lines = (char *)copy.data;
    for (size_t number = 1; lines; number++) {
        char *rest = strsep(&lines, "\n");
        size_t size = strcspn(rest, "#");
        while (size > 0 && strchr(BLANKS "\r", rest[size - 1]))
            size--;
        rest[size] = '\0';
        const char *named = take_word(&rest);
        const char *word = take_word(&rest);
        if (!named[0] || (is_fingerprint(named) && strcmp(named, key->text) != 0))
            continue;
        const CK_RV rv = is_fingerprint(named) ? take_rule(word, rest, out) : CKR_BAD_INPUT;
        if (rv != CKR_BAD_INPUT)
            TRY(rv);
        else
            snprintf(out->fault, sizeof out->fault, "line %zu of the rules is not understood",
                     number);
    }
    return CKR_OK;
}

CK_RV rule_read(const char *path, const struct fingerprint *key, struct rule *out)
{
    AUTO(bytes) text = {0};
    const CK_RV rv = rules_read(path, &text);
    if (rv == CKR_OK)
        return rules_find(VIEW(text), key, out);
    snprintf(out->fault, sizeof out->fault, "%s", explain(rv));
    return CKR_OK;
}

static bool is_destination(const char *allowed, const struct binding *host,
                           const struct request *request)
{
    const char *at = strrchr(allowed, '@');
    if (at && request && !view_equal(request->subject, view_of(allowed, (size_t)(at - allowed))))
        return false;
    const char *name = at ? at + 1 : allowed;
    return is_fingerprint(name) ? strcmp(name, host->host_key.fingerprint.text) == 0
                                : known_hosts_vouch(&host->host_key, name);
}

CK_RV rule_check(const struct rule *rule, const struct bindings *bindings,
                 const struct request *request)
{
    if (rule->fault[0])
        return FAIL(CKR_ACTION_PROHIBITED, "%s", rule->fault);
    if (rule->hides)
        return FAIL(CKR_ACTION_PROHIBITED, "a rule hides the key");
    if (rule->forwarded == FORWARDED_NEVER && bindings_forwarders(bindings) > 0)
        return FAIL(CKR_ACTION_PROHIBITED, "a rule forbids forwarding");
    if (rule->destinations.size == 0)
        return CKR_OK;
    const struct binding *host = request ? request->destination : bindings_destination(bindings);
    for (const char *allowed = NULL; host && (allowed = rule_next(&rule->destinations, allowed));)
        if (is_destination(allowed, host, request))
            return CKR_OK;
    return FAIL(CKR_ACTION_PROHIBITED, "a rule allows only logins to other destinations");
}

CK_RV certificate_read(const char *path, const struct fingerprint *key, bool *is_current,
                       struct bytes *out)
{
    AUTO(bytes) text = {0};
    AUTO(key_blob) certificate = {0};
    TRY(file_read_text(path, &text));
    char *lines = (char *)text.data;
    char *line = (char *)line_next(&lines);
    if (!line || !take_word(&line)[0] ||
        base64_decode(view_of_string(take_word(&line)), out) != CKR_OK ||
        key_blob_read(VIEW(*out), &certificate) != CKR_OK || !certificate.is_certificate)
        return FAIL(CKR_BAD_INPUT, "%s is not a certificate such as `ssh-keygen -s` makes", path);
    if (strcmp(certificate.fingerprint.text, key->text) != 0)
        return FAIL(CKR_BAD_INPUT, "%s certifies another key", path);
    *is_current = certificate.is_current;
    return CKR_OK;
}
