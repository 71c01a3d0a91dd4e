/* The holdfast tool: finds the verb, runs it, and turns its result into an exit status. */
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <locale.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "agent/agent.h"
#include "base/settings.h"
#include "cli/output.h"
#include "complete.h"
#include "crypto/context.h"
#include "help.h"
#include "verbs.h"

/* Scripts depend on these numbers. Any other failure is 1. */
static const struct {
    CK_RV rv;
    int status;
} STATUSES[] = {
    {CKR_OK, 0},
    {CKR_USAGE, 2},
    {CKR_NOT_FOUND, 3},
    {CKR_PIN_INCORRECT, 4},
    {CKR_PIN_LEN_RANGE, 4},
    {CKR_PIN_INVALID, 4},
    {CKR_PIN_LOCKED, 5},
    {CKR_NO_TPM, 6},
    {CKR_NO_PERMISSION, 7},
    {CKR_TOKEN_WRITE_PROTECTED, 7},
    {CKR_OTHER_TPM, 8},
    {CKR_STORE_DAMAGED, 9},
    {CKR_BAD_INPUT, 10},
    {CKR_DATA_INVALID, 10},
    {CKR_KEY_SIZE_RANGE, 11},
    {CKR_CURVE_NOT_SUPPORTED, 11},
    {CKR_FUNCTION_CANCELED, 12},
    {CKR_REJECTED, 13},
    {CKR_WRONG_BOOT_STATE, 14},
};

static int exit_status(CK_RV rv)
{
    for (size_t i = 0; i < LENGTH(STATUSES); i++)
        if (STATUSES[i].rv == rv)
            return STATUSES[i].status;
    return 1;
}

static CK_RV prepare_process(void)
{
    /* Otherwise the TPM or the store could be opened in a stream's place, and get its text. */
    for (int stream = STDIN_FILENO; stream <= STDERR_FILENO; stream++)
        if (fcntl(stream, F_GETFD) < 0 && open("/dev/null", O_RDONLY) != stream)
            return FAIL(CKR_FUNCTION_FAILED, "cannot open /dev/null: %s", strerror(errno));
    /* A PIN or a key must reach neither a core file nor another program of the same user. */
    setrlimit(RLIMIT_CORE, &(struct rlimit){0});
    if (prctl(PR_SET_DUMPABLE, 0) != 0)
        return FAIL(CKR_FUNCTION_FAILED, "cannot close this process's memory: %s", strerror(errno));
    setlocale(LC_CTYPE, "");
    return CKR_OK;
}

static bool asks_for_help(const char *word)
{
    return word &&
           (strcmp(word, "help") == 0 || strcmp(word, "--help") == 0 || strcmp(word, "-h") == 0);
}

static CK_RV show_help(char *const *words)
{
    size_t used = 0;
    const struct verb *verb = verb_find(words, &used);
    if (verb)
        help_verb(verb);
    else if (!words[0] || asks_for_help(words[0]))
        help_overview();
    else if (!help_family(words[0]))
        return help_unknown_verb(words);
    return CKR_OK;
}

/* The store would take a file in its folder's place for an empty store. */
static CK_RV check_folder(const char *folder)
{
    struct stat status;
    if (stat(folder, &status) == 0 && !S_ISDIR(status.st_mode))
        return FAIL(CKR_FUNCTION_FAILED,
                    "the store's folder %s is a file; set HOLDFAST_STORE to a folder", folder);
    return CKR_OK;
}

static CK_RV run_verb(const struct verb *verb, char *const *words)
{
    struct invocation invocation;
    TRY(invocation_parse(verb, words, &invocation));
    if (invocation.wants_help) {
        help_verb(verb);
        return CKR_OK;
    }
    char folder[PATH_MAX];
    TRY(settings_store_folder(folder, sizeof folder));
    TRY(check_folder(folder));
    OWNED(store) store = NULL;
    TRY(store_open(folder, &store));
    invocation.store = store;
    return verb->changes_keys ? agent_follow(&invocation) : verb->run(&invocation);
}

static CK_RV run(char *const *words, const struct verb **verb)
{
    TRY(prepare_process());
    if (!words[0])
        return show_help(words);
    if (asks_for_help(words[0]))
        return show_help(words + 1);
    if (strcmp(words[0], "--version") == 0) {
        puts("holdfast " HOLDFAST_VERSION);
        return CKR_OK;
    }
    if (strcmp(words[0], "--complete") == 0) {
        complete(words + 1);
        return CKR_OK;
    }
    size_t used = 0;
    *verb = verb_find(words, &used);
    if (*verb)
        return run_verb(*verb, words + used);
    return asks_for_help(words[1]) ? show_help(words) : help_unknown_verb(words);
}

int main(int argc, char **argv)
{
    const struct verb *verb = NULL;
    CK_RV rv = run(argc > 0 ? argv + 1 : argv, &verb);
    if ((fflush(stdout) != 0 || ferror(stdout)) && rv == CKR_OK)
        rv = FAIL(CKR_FUNCTION_FAILED, "cannot write to standard output: %s", strerror(errno));
    if (rv != CKR_OK) {
        failure_report();
        say("holdfast: %s", explain(rv));
    }
    if (rv == CKR_USAGE)
        say("See 'holdfast %s%s--help'.", verb ? verb->name : "", verb ? " " : "");
    crypto_release();
    return exit_status(rv);
}
