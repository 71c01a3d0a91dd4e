#include "agent/prompter.h"

#include <stdlib.h>
#include <unistd.h>

#include "base/settings.h"

#define REMEDY                                                                                   \
    "install a graphical pinentry or ssh-askpass, or, with no desktop, give the PIN in advance " \
    "by `holdfast agent unload && ssh-add -s \"$(holdfast module)\"`"

/* An agent leaves its terminal, so a prompt that works here may not work there. */
static bool needs_terminal(const struct prompter *prompter)
{
    char real[PATH_MAX];
    if (prompter->kind != PROMPTER_PINENTRY || !realpath(prompter->path, real))
        return prompter->kind == PROMPTER_TERMINAL;
    return strcmp(basename(real), "pinentry-curses") == 0 ||
           strcmp(basename(real), "pinentry-tty") == 0;
}

CK_RV agent_find_prompter(struct prompter *out)
{
    prompter_find(out);
    if (needs_terminal(out))
        return FAIL(CKR_FUNCTION_FAILED,
                    "the PIN is asked for with %s, which needs a terminal: `ssh -I` has one, but "
                    "ssh-agent does not; " REMEDY,
                    out->path);
    if (out->kind != PROMPTER_NONE && access(out->path, X_OK) == 0)
        return CKR_OK;
    const char *variable = setting("HOLDFAST_ASKPASS") ? "HOLDFAST_ASKPASS" : "SSH_ASKPASS";
    if (setting(variable))
        return FAIL(CKR_FUNCTION_FAILED,
                    "%s names %s, which cannot be run; correct the variable, or unset it", variable,
                    setting(variable));
    return FAIL(CKR_FUNCTION_FAILED, "ssh-agent has no way to ask for the PIN; " REMEDY);
}
