#include "token/question.h"

#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "base/text.h"
#include "crypto/ssh_key.h"
#include "login/host_program.h"
#include "object/key.h"
#include "token/login.h"

enum {
    SHOWN_ID_SIZE = 20,
    SHOWN_NAME_SIZE = 100,
};

struct phrase {
    char text[128];
};

/*
 * A name that could close its quotation marks could go on to pose as the prompt's own words. In a
 * dialog that reads its text as markup, a tag could also hide the fingerprint.
 */
static struct phrase quotable(struct view name)
{
    char escaped[SHOWN_NAME_SIZE];
    char inert[4 * SHOWN_NAME_SIZE] = "";
    text_escape(name, escaped, sizeof escaped);
    char *end = inert;
    for (const char *at = escaped; *at; at++) {
        if (strchr("\"<&", *at))
            end += snprintf(end, sizeof "\\x22", "\\x%02x", (unsigned char)*at);
        else
            *end++ = *at;
    }
    /* This cuts it between two characters. A dialog may refuse text that is not UTF-8. */
    struct phrase phrase;
    text_escape(view_of_string(inert), phrase.text, SHOWN_NAME_SIZE);
    return phrase;
}

static struct phrase key_name(const struct object *key)
{
    const struct view label = object_bytes(key, CKA_LABEL);
    if (label.size > 0)
        return quotable(label);
    const struct view id = object_bytes(key, CKA_ID);
    struct phrase phrase;
    text_hex(view_of(id.data, id.size < SHOWN_ID_SIZE ? id.size : SHOWN_ID_SIZE), phrase.text);
    return phrase;
}

/* Whoever can write the store can rename a key, but cannot give it another's fingerprint. */
static CK_RV fingerprint_line(const struct object *key, struct phrase *out)
{
    if (object_number(key, CKA_CLASS) != CKO_PRIVATE_KEY)
        return CKR_OK;
    struct public_key public_key;
    struct fingerprint fingerprint;
    TRY(key_public(key, &public_key));
    TRY(ssh_fingerprint(&public_key, &fingerprint));
    snprintf(out->text, sizeof out->text, "Fingerprint: %s\n", fingerprint.text);
    return CKR_OK;
}

static struct phrase asker(void)
{
    struct phrase phrase = {"ssh-agent, for a program that Holdfast cannot see"};
    if (!host_is_agent())
        snprintf(phrase.text, sizeof phrase.text, "\"%.100s\", process %ld",
                 quotable(view_of_string(host_program_name())).text, (long)getpid());
    return phrase;
}

static struct phrase duration(uint64_t seconds)
{
    static const struct {
        const char *name;
        uint64_t seconds;
    } UNITS[] = {{"day", 86400}, {"hour", 3600}, {"minute", 60}, {"second", 1}};
    size_t unit = 0;
    while (seconds % UNITS[unit].seconds != 0)
        unit++;
    const uint64_t count = seconds / UNITS[unit].seconds;
    struct phrase phrase;
    snprintf(phrase.text, sizeof phrase.text, "%" PRIu64 " %s%s", count, UNITS[unit].name,
             count == 1 ? "" : "s");
    return phrase;
}

static struct phrase grant(const struct object *key, bool logs_in)
{
    struct phrase phrase = {"unlocks the token for the session"};
    const char *login = logs_in ? ", and unlocks the token's ordinary keys for the session" : "";
    if (key_pin_window(key) > 0)
        snprintf(phrase.text, sizeof phrase.text, "allows use of the key for %.32s%s",
                 duration(key_pin_window(key)).text, login);
    else if (key_reauthenticates(key))
        snprintf(phrase.text, sizeof phrase.text, "allows one use of the key%s", login);
    return phrase;
}

static void warn_of_tries(struct pin_tries tries, struct question *out)
{
    if (tries.failures == 0 || tries.limit == 0) {
        out->warning[0] = '\0';
    } else if (tries.failures >= tries.limit) {
        snprintf(out->warning, sizeof out->warning,
                 "The PIN is locked; `holdfast doctor` says how to unlock it.");
    } else {
        const uint32_t left = tries.limit - tries.failures;
        snprintf(out->warning, sizeof out->warning, "The last PIN was wrong; %u %s left.", left,
                 left == 1 ? "try" : "tries");
    }
}

CK_RV question_for_key(struct slot *slot, const struct object *key, struct question *out)
{
    struct token_authorization authorization;
    struct phrase fingerprint = {""};
    TRY(token_refresh_tries(slot->token, &authorization));
    TRY(fingerprint_line(key, &fingerprint));
    snprintf(out->text, sizeof out->text,
             "Enter the PIN of token \"%s\" to use key \"%s\".\nThis %s.\n\n%sAsked by %s.",
             quotable(view_of_string(token_record(slot->token)->label)).text, key_name(key).text,
             grant(key, slot_is_deferred(slot)).text, fingerprint.text, asker().text);
    warn_of_tries(authorization.user_tries, out);
    return CKR_OK;
}

void question_warn(struct question *question, CK_RV rv)
{
    const char *cause = failure_cause(rv);
    char *warning = question->warning;
    text_escape(view_of_string(cause ? cause : "the key cannot be used; run `holdfast doctor`"),
                warning, sizeof question->warning - 1);
    memcpy(warning + strlen(warning), ".", sizeof ".");
    if (warning[0] >= 'a' && warning[0] <= 'z')
        warning[0] -= 'a' - 'A';
}
