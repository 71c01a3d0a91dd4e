#include "cli/verb.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/text.h"

bool is_slip(const char *a, const char *b)
{
    while (*a && *a == *b) {
        a++;
        b++;
    }
    if (!*a || !*b)
        return strlen(a) + strlen(b) <= 1;
    return strcmp(a + 1, b) == 0 || strcmp(a, b + 1) == 0 || strcmp(a + 1, b + 1) == 0 ||
           (a[0] == b[1] && a[1] == b[0] && strcmp(a + 2, b + 2) == 0);
}

const struct option_spec *verb_option(const struct verb *verb, const char *word)
{
    if (strncmp(word, "--", 2) != 0)
        return NULL;
    const struct view name = view_of(word + 2, strcspn(word + 2, "="));
    for (size_t i = 0; i < MAX_OPTIONS && verb->options[i].name; i++)
        if (view_equal(name, view_of_string(verb->options[i].name)))
            return &verb->options[i];
    return NULL;
}

static bool is_among(const char *word, const char *choices)
{
    for (;;) {
        const size_t size = strcspn(choices, "|");
        if (view_equal(view_of_string(word), view_of(choices, size)))
            return true;
        if (!choices[size])
            return false;
        choices += size + 1;
    }
}

static const char *operand_name(const struct verb *verb, size_t index)
{
    return index < MAX_OPERANDS ? verb->operands[index] : NULL;
}

static bool is_near(const char *name, const char *known)
{
    return is_slip(name, known) || (*name && strncmp(known, name, strlen(name)) == 0);
}

static bool is_part(const char *name, const char *known)
{
    return strlen(name) > 2 && strstr(known, name);
}

struct guesses {
    char text[128];
};

static struct guesses guess_options(const struct verb *verb, const char *name,
                                    bool (*fits)(const char *name, const char *known))
{
    struct guesses guesses = {""};
    for (size_t i = 0; i < MAX_OPTIONS && verb->options[i].name; i++) {
        const size_t used = strlen(guesses.text);
        if (fits(name, verb->options[i].name))
            snprintf(guesses.text + used, sizeof guesses.text - used, "%s--%s", used ? " or " : "",
                     verb->options[i].name);
    }
    return guesses;
}

static bool names_secret(const char *name)
{
    static const char *const SECRETS[] = {"pin", "so-pin", "new-pin", "passphrase"};
    for (size_t i = 0; i < LENGTH(SECRETS); i++)
        if (strcmp(name, SECRETS[i]) == 0)
            return true;
    return false;
}

/* What follows an equals sign is not repeated, since it may be a PIN. */
static CK_RV refuse_option(const struct verb *verb, const char *word)
{
    char given[64];
    snprintf(given, sizeof given, "%.*s", (int)strcspn(word, "="), word);
    const char *name = given + strspn(given, "-");
    struct guesses guesses = guess_options(verb, name, is_near);
    if (!*guesses.text)
        guesses = guess_options(verb, name, is_part);
    const char *operand = operand_name(verb, 0);
    if (*guesses.text && names_secret(name))
        return FAIL(CKR_USAGE,
                    "other users can read a command line, so it takes no secret; type it when "
                    "asked, or use %s",
                    guesses.text);
    if (*guesses.text)
        return FAIL(CKR_USAGE, "%s has no option %s; did you mean %s?", verb->name, given,
                    guesses.text);
    if (strcmp(name, "label") == 0 && operand && strstr(operand, "LABEL"))
        return FAIL(CKR_USAGE, "%s has no option %s; put the label right after '%s'", verb->name,
                    given, verb->name);
    return FAIL(CKR_USAGE, "%s has no option %s", verb->name, given);
}

/* The word is not repeated, since it may be a PIN. */
static CK_RV refuse_operand(const struct invocation *invocation)
{
    const char *remedy = "";
    if (verb_option(invocation->verb, "--escrow-key") && !option(invocation, "escrow-key"))
        remedy = "; the key's file goes after --escrow-key";
    else if (verb_option(invocation->verb, "--label") && !option(invocation, "label"))
        remedy = "; a label goes after --label";
    else if (operand_name(invocation->verb, 0))
        remedy = "; a name that has spaces needs quotes";
    else if (verb_option(invocation->verb, "--token") && !option(invocation, "token"))
        remedy = "; a token's name goes after --token";
    return FAIL(CKR_USAGE, "too many arguments for %s%s", invocation->verb->name, remedy);
}

/* Advances `*words` if the argument is a word of its own. */
static CK_RV take_option(struct invocation *invocation, char *const **words)
{
    const char *word = **words;
    const struct option_spec *spec = verb_option(invocation->verb, word);
    if (!spec)
        return refuse_option(invocation->verb, word);

    const char *attached = strchr(word, '=');
    const char *argument = attached ? attached + 1 : "";
    if (!spec->argument && attached)
        return FAIL(CKR_USAGE, "--%s takes no argument", spec->name);
    if (spec->argument && !attached) {
        argument = *++*words;
        if (!argument || verb_option(invocation->verb, argument))
            return FAIL(CKR_USAGE, "--%s needs an argument: %s", spec->name, spec->argument);
    }
    if (spec->argument && strchr(spec->argument, '|') && !is_among(argument, spec->argument))
        return FAIL(CKR_USAGE, "--%s takes %s, not '%s'", spec->name, spec->argument, argument);
    if (!spec->repeats && option(invocation, spec->name))
        return FAIL(CKR_USAGE, "--%s is given twice", spec->name);
    if (invocation->given_size == MAX_GIVEN)
        return FAIL(CKR_USAGE, "there are more than %d options", MAX_GIVEN);
    invocation->given[invocation->given_size].name = spec->name;
    invocation->given[invocation->given_size++].argument = argument;
    return CKR_OK;
}

CK_RV invocation_parse(const struct verb *verb, char *const *words, struct invocation *invocation)
{
    *invocation = (struct invocation){.verb = verb};
    size_t operands = 0;
    bool options_ended = false;
    for (; *words; words++) {
        const char *word = *words;
        if (options_ended || word[0] != '-' || !word[1]) {
            if (!operand_name(verb, operands))
                return refuse_operand(invocation);
            invocation->operands[operands++] = word;
        } else if (strcmp(word, "--") == 0) {
            options_ended = true;
        } else if (strcmp(word, "--help") == 0 || strcmp(word, "-h") == 0) {
            invocation->wants_help = true;
            return CKR_OK;
        } else {
            TRY(take_option(invocation, &words));
        }
    }
    const char *missing = operand_name(verb, operands);
    if (missing && missing[0] != '[')
        return FAIL(CKR_USAGE, "%s needs its %s", verb->name, missing);
    return CKR_OK;
}

const char *option_at(const struct invocation *invocation, const char *name, size_t index)
{
    for (size_t i = 0; i < invocation->given_size; i++)
        if (strcmp(invocation->given[i].name, name) == 0 && index-- == 0)
            return invocation->given[i].argument;
    return NULL;
}

CK_RV label_check(const char *label, size_t most)
{
    const struct view text = view_of_string(label);
    if (text.size == 0 || text.size > most)
        return FAIL(CKR_USAGE, "the label must be 1 to %zu bytes long", most);
    if (!text_is_utf8(text))
        return FAIL(CKR_USAGE, "the label '%s' is not UTF-8", label);
    return CKR_OK;
}

const char *option(const struct invocation *invocation, const char *name)
{
    return option_at(invocation, name, 0);
}

CK_RV option_number(const struct invocation *invocation, const char *name, uint32_t least,
                    uint32_t most, uint32_t *number)
{
    const char *text = option(invocation, name);
    if (!text)
        return CKR_OK;
    const unsigned long long given = strtoull(text, NULL, 10);
    if (!*text || text[strspn(text, "0123456789")] || given < least || given > most)
        return FAIL(CKR_USAGE, "--%s takes a number from %u to %u, not '%s'", name, least, most,
                    text);
    *number = (uint32_t)given;
    return CKR_OK;
}

CK_RV options_exclude(const struct invocation *invocation, const char *one, const char *other)
{
    if (option(invocation, one) && option(invocation, other))
        return FAIL(CKR_USAGE, "--%s and --%s do not go together", one, other);
    return CKR_OK;
}
