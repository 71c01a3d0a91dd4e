#include "help.h"

#include <stdio.h>

#include "verbs.h"

enum {
    PAGE_WIDTH = 79,
    SUMMARY_COLUMN = 20,
    OPTION_COLUMN = 26,
};

/* Continues a line that is `column` wide so far, and indents the following ones as far. */
static void print_wrapped(const char *text, int column)
{
    int used = column;
    while (*text) {
        const int size = (int)strcspn(text, " \n");
        if (used > column && used + 1 + size > PAGE_WIDTH) {
            printf("\n%*s", column, "");
            used = column;
        }
        used += printf("%s%.*s", used > column ? " " : "", size, text);
        text += size;
        if (*text == '\n') {
            printf("\n\n%*s", column, "");
            used = column;
        }
        if (*text)
            text++;
    }
    putchar('\n');
}

static void print_beside(int used, int column, const char *text)
{
    if (used + 2 > column) {
        putchar('\n');
        used = 0;
    }
    printf("%*s", column - used, "");
    print_wrapped(text, column);
}

static void print_summary(const struct verb *verb)
{
    print_beside(printf("  %s", verb->name), SUMMARY_COLUMN, verb->summary);
}

void help_overview(void)
{
    puts("Usage: holdfast VERB [ARGUMENT...]\n\n"
         "Keeps keys in this machine's TPM, for OpenSSH and other PKCS #11 programs.\n\n"
         "Verbs:");
    for (size_t i = 0; VERBS[i]; i++)
        print_summary(VERBS[i]);
    puts("\nFrom nothing to a key in ssh-agent:\n"
         "  holdfast keygen laptop\n"
         "  holdfast agent enable\n\n"
         "'holdfast VERB --help' has options and examples, and 'man holdfast' the rest.");
}

bool help_family(const char *word)
{
    bool found = false;
    for (size_t i = 0; VERBS[i]; i++) {
        if (!verb_after(VERBS[i], word))
            continue;
        if (!found)
            printf("Usage: holdfast %s VERB [ARGUMENT...]\n\nVerbs:\n", word);
        found = true;
        print_summary(VERBS[i]);
    }
    return found;
}

void help_verb(const struct verb *verb)
{
    printf("Usage: holdfast %s", verb->name);
    for (size_t i = 0; i < MAX_OPERANDS && verb->operands[i]; i++)
        printf(" %s", verb->operands[i]);
    printf("%s\n\n", verb->options[0].name ? " [OPTION...]" : "");
    print_wrapped(verb->description, 0);

    if (verb->options[0].name)
        puts("\nOptions:");
    for (size_t i = 0; i < MAX_OPTIONS && verb->options[i].name; i++) {
        const struct option_spec *spec = &verb->options[i];
        int used = printf("  --%s", spec->name);
        if (spec->argument)
            used += printf(" %s", spec->argument);
        print_beside(used, OPTION_COLUMN, spec->help);
    }

    printf("\nExamples:");
    for (size_t i = 0; i < MAX_EXAMPLES && verb->examples[i].command; i++)
        printf("\n  # %s\n  %s\n", verb->examples[i].purpose, verb->examples[i].command);
}

/* The verb that a slip, or another tool's word, may stand for; or NULL. */
static const char *guess_verb(const char *word)
{
    static const char *const HABITS[][2] = {
        {"ls", "list"},           {"show", "list"},         {"rm", "delete"},
        {"remove", "delete"},     {"mv", "rename"},         {"generate", "keygen"},
        {"create", "keygen"},     {"new", "keygen"},        {"add", "import"},
        {"status", "doctor"},     {"passwd", "pin change"}, {"unlock", "pin reset"},
        {"version", "--version"},
    };
    for (size_t i = 0; i < LENGTH(HABITS); i++)
        if (strcmp(word, HABITS[i][0]) == 0)
            return HABITS[i][1];
    for (size_t i = 0; VERBS[i]; i++)
        if (is_slip(word, VERBS[i]->name) || (strlen(word) > 2 && strstr(VERBS[i]->name, word)))
            return VERBS[i]->name;
    return NULL;
}

CK_RV help_unknown_verb(char *const *words)
{
    const char *word = words[0];
    if (word[0] == '-')
        return FAIL(CKR_USAGE, "the verb comes first, and options after it");

    char family[128] = "";
    for (size_t i = 0; VERBS[i]; i++) {
        const size_t used = strlen(family);
        if (verb_after(VERBS[i], word))
            snprintf(family + used, sizeof family - used, "%s'%s'", used ? " or " : "",
                     VERBS[i]->name);
    }
    if (*family)
        return FAIL(CKR_USAGE, "did you mean %s?", family);
    const char *guess = guess_verb(word);
    if (guess)
        return FAIL(CKR_USAGE, "there is no verb '%s'; did you mean '%s'?", word, guess);
    return FAIL(CKR_USAGE, "there is no verb '%s'", word);
}
