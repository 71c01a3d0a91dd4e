#include "complete.h"

#include <limits.h>
#include <stdio.h>

#include "base/settings.h"
#include "cli/output.h"
#include "keys/description.h"
#include "verbs.h"

/* A word that had to be escaped would no longer name anything. */
static void offer(const char *lead, struct view word, const char *description)
{
    const struct shown shown = show(word);
    if (word.size > 0 && view_equal(view_of_string(shown.text), word))
        printf("%s%s\t%s\n", lead, shown.text, description);
}

static CK_RV offer_stored(bool keys)
{
    char folder[PATH_MAX];
    OWNED(store) store = NULL;
    AUTO(tokens) tokens = {0};
    TRY(settings_store_folder(folder, sizeof folder));
    TRY(store_open(folder, &store));
    TRY(tokens_open(&(struct invocation){.store = store}, &tokens));
    for (size_t i = 0; i < tokens.size; i++) {
        AUTO(object_list) objects = {0};
        if (keys)
            TRY(objects_to_list(tokens.items[i], &objects, NULL));
        else
            offer("", view_of_string(token_label(tokens.items[i])), "");
        for (size_t j = 0; j < objects.size; j++)
            offer("", object_bytes(objects.items[j], CKA_LABEL), "");
    }
    return CKR_OK;
}

static bool is_named(const char *placeholder, const char *name)
{
    placeholder += strspn(placeholder, "[");
    return view_equal(view_of(placeholder, strcspn(placeholder, "]")), view_of_string(name));
}

static void offer_argument(const char *placeholder)
{
    puts(is_named(placeholder, "FILE")  ? ":files"
         : is_named(placeholder, "DIR") ? ":folders"
                                        : ":words");
    if ((is_named(placeholder, "LABEL") || is_named(placeholder, "TOKEN")) &&
        offer_stored(is_named(placeholder, "LABEL")) != CKR_OK)
        failure_forget();
    for (const char *next = strchr(placeholder, '|') ? placeholder : ""; *next;) {
        const size_t size = strcspn(next, "|");
        offer("", view_of(next, size), "");
        next += size + (next[size] != '\0');
    }
}

static void offer_options(const struct verb *verb)
{
    puts(":words");
    for (size_t i = 0; i < MAX_OPTIONS && verb->options[i].name; i++)
        offer("--", view_of_string(verb->options[i].name), verb->options[i].help);
    offer("--", view_of_string("help"), "show options and examples");
}

/* First words, or the second words that can follow `first`. */
static void offer_verbs(const char *first)
{
    const char *previous = "";
    puts(":words");
    for (size_t i = 0; VERBS[i]; i++) {
        const char *name = first ? verb_after(VERBS[i], first) : VERBS[i]->name;
        if (!name)
            continue;
        const size_t size = strcspn(name, " ");
        if (strncmp(name, previous, size + 1) != 0)
            offer("", view_of(name, size), name[size] ? "" : VERBS[i]->summary);
        previous = name;
    }
}

static void complete_verb(const struct verb *verb, char *const *words)
{
    size_t operands = 0;
    for (; words[1]; words++) {
        const struct option_spec *spec = verb_option(verb, words[0]);
        operands += !spec;
        if (!spec || !spec->argument || strchr(words[0], '='))
            continue;
        if (!words[2]) {
            offer_argument(spec->argument);
            return;
        }
        words++;
    }
    if (words[0][0] == '-' || operands >= MAX_OPERANDS || !verb->operands[operands])
        offer_options(verb);
    else
        offer_argument(verb->operands[operands]);
}

void complete(char *const *words)
{
    if (words[0] && words[1] && strcmp(words[0], "help") == 0)
        words++;
    if (!words[0] || !words[1]) {
        offer_verbs(NULL);
        return;
    }
    size_t used = 0;
    const struct verb *verb = verb_find(words, &used);
    if (verb && words[used])
        complete_verb(verb, words + used);
    else if (!words[2])
        offer_verbs(words[0]);
}
