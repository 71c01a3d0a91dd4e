/*
 * What a verb is. Its help, its argument checks and its shell completion all come from this
 * description. To add one, define it in a file of its own, name it in verbs.h and verbs.c, and
 * give it a section in docs/man/holdfast.1.
 */
#pragma once

#include "store/store.h"

/* The tool's own failures. main.c turns each result into an exit status. */
#define CKR_USAGE (CKR_VENDOR_DEFINED | 0x101UL)     /* the command line is wrong */
#define CKR_NOT_FOUND (CKR_VENDOR_DEFINED | 0x102UL) /* no such token, key or file */
#define CKR_BAD_INPUT (CKR_VENDOR_DEFINED | 0x103UL) /* a file cannot be used */
#define CKR_REJECTED CKR_SIGNATURE_INVALID           /* an attestation does not hold */

/*
 * Some names of arguments and operands have a meaning. FILE, DIR, TOKEN and LABEL (of an existing
 * key) are completed as such, and an option whose argument reads "a|b" takes only those words.
 */
struct option_spec {
    const char *name;     /* without the dashes */
    const char *argument; /* NULL for a flag */
    const char *help;
    bool repeats;
};

struct example {
    const char *purpose;
    const char *command;
};

enum {
    MAX_OPTIONS = 16,
    MAX_EXAMPLES = 4,
    MAX_OPERANDS = 4,
    MAX_GIVEN = 64,
};

struct invocation;

struct verb {
    const char *name;                   /* one word, or two as in "pin change" */
    const char *operands[MAX_OPERANDS]; /* optional ones come last, in [brackets] */
    const char *summary;                /* a short line with no full stop */
    const char *description;            /* wrapped when shown; \n starts a paragraph */
    struct option_spec options[MAX_OPTIONS];
    struct example examples[MAX_EXAMPLES];
    bool changes_keys; /* main() then brings the agent up to date, or says how to */

    /* On failure main() shows the cause that FAIL noted. */
    CK_RV (*run)(const struct invocation *invocation);
};

/* clang-format off */
#define OPTION(name_, argument_, help_) {.name = (name_), .argument = (argument_), .help = (help_)}
/* clang-format on */

#define TOKEN_OPTION OPTION("token", "TOKEN", "the token's label or serial, if there are several")
#define ID_OPTION OPTION("id", "HEX", "the key's id, if several have this label")
#define PIN_OPTION OPTION("pin-file", "FILE", "read the PIN from FILE; - is standard input")
#define JSON_OPTION OPTION("json", NULL, "print JSON")
#define YES_OPTION OPTION("yes", NULL, "do not ask for confirmation")

/* A command line that suits its verb. */
struct invocation {
    const struct verb *verb;
    const char *operands[MAX_OPERANDS]; /* NULL where an optional one is left out */
    struct {
        const char *name;
        const char *argument;
    } given[MAX_GIVEN];
    size_t given_size;
    bool wants_help;
    struct store *store; /* opened, but not touched */
};

/* `words` follow the verb's name and end with NULL. `call` borrows them. */
MUST_USE CK_RV invocation_parse(const struct verb *verb, char *const *words,
                                struct invocation *invocation);

/* The option's argument, "" for a flag, or NULL if it was not given. */
const char *option(const struct invocation *invocation, const char *name);

/* The same for each use of an option that repeats, from 0. */
const char *option_at(const struct invocation *invocation, const char *name, size_t index);

/* Leaves `number` alone if the option was not given. */
MUST_USE CK_RV option_number(const struct invocation *invocation, const char *name, uint32_t least,
                             uint32_t most, uint32_t *number);

/* CKR_USAGE if both were given. */
MUST_USE CK_RV options_exclude(const struct invocation *invocation, const char *one,
                               const char *other);

/* The option that a word such as --name or --name=argument stands for, or NULL. */
const struct option_spec *verb_option(const struct verb *verb, const char *word);

/* Whether one letter added, dropped or changed, or two swapped, would make them equal. */
bool is_slip(const char *a, const char *b);

/* CKR_USAGE unless this is from 1 to `most` bytes of UTF-8. */
MUST_USE CK_RV label_check(const char *label, size_t most);
