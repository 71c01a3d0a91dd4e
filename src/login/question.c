#include "login/question.h"

#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "base/text.h"
#include "crypto/ssh_key.h"
#include "object/key.h"

enum {
    SHOWN_ID_SIZE = 20,
    SHOWN_NAME_SIZE = 100,
};

/*
 * A name that could close its quotation marks could go on to pose as the prompt's own words. In a
 * dialog that reads its text as markup, a tag could also hide the fingerprint.
 */
struct phrase question_quote(struct view name)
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

struct phrase question_key_name(const struct object *key)
{
    const struct view label = object_bytes(key, CKA_LABEL);
    if (label.size > 0)
        return question_quote(label);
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
                 question_quote(view_of_string(host_program_name())).text, (long)getpid());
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

struct phrase question_grant(const struct pin_request *request)
{
    const struct object *key = request->key;
    struct phrase phrase = {"unlocks the token for the session"};
    const char *login =
        request->unlocks ? ", and unlocks the token's ordinary keys for the session" : "";
    if (key_pin_window(key) > 0)
        snprintf(phrase.text, sizeof phrase.text, "allows use of the key for %.32s%s",
                 duration(key_pin_window(key)).text, login);
    else if (key_reauthenticates(key))
        snprintf(phrase.text, sizeof phrase.text, "allows one use of the key%s", login);
    return phrase;
}

CK_RV question_for_host(const struct token_record *token, const struct pin_request *request,
                        struct question *out)
{
    struct phrase fingerprint = {""};
    TRY(fingerprint_line(request->key, &fingerprint));
    snprintf(out->text, sizeof out->text,
             "Enter the PIN of token \"%s\" to use key \"%s\".\nThis %s.\n\n%sAsked by %s.",
             question_quote(view_of_string(token->label)).text,
             question_key_name(request->key).text, question_grant(request).text, fingerprint.text,
             asker().text);
    snprintf(out->warning, sizeof out->warning, "%s", request->warning);
    return CKR_OK;
}
