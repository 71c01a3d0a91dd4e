#include "agent/prompter.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/settings.h"

#define IN_ADVANCE                                                           \
    "With no desktop, give the PIN in advance by `holdfast agent unload && " \
    "ssh-add -s \"$(holdfast module)\"`"

static bool is_for_text(const char *name)
{
    return strcmp(name, "pinentry-curses") == 0 || strcmp(name, "pinentry-tty") == 0;
}

/* Any other askpass program may be a script. */
static bool is_graphical(const struct prompter *prompter, const char *name)
{
    return prompter->kind == PROMPTER_PINENTRY || strstr(name, "ssh-askpass") ||
           strstr(name, "sshaskpass");
}

CK_RV agent_find_prompter(struct prompter *out)
{
    prompter_find_for_agent(out);
    if (out->kind == PROMPTER_NONE || out->doubt)
        return FAIL(CKR_FUNCTION_FAILED, "for the agent, %s. " IN_ADVANCE,
                    out->kind == PROMPTER_NONE ? out->why_none : out->doubt);
    char real[PATH_MAX];
    if (!realpath(out->path, real) || access(real, X_OK) != 0)
        return FAIL(CKR_FUNCTION_FAILED,
                    "%s names %s, which cannot be run; correct the variable, or unset it",
                    setting("HOLDFAST_ASKPASS") ? "HOLDFAST_ASKPASS" : "SSH_ASKPASS", out->path);
    if (is_for_text(basename(real)))
        return FAIL(CKR_FUNCTION_FAILED,
                    "%s needs a terminal to ask for the PIN, and the agent has none; install a "
                    "graphical pinentry. " IN_ADVANCE,
                    out->path);
    if (is_graphical(out, basename(real)) && !setting("DISPLAY") && !setting("WAYLAND_DISPLAY"))
        return FAIL(CKR_FUNCTION_FAILED,
                    "%s asks for the PIN in a window, but there is no display; start the agent "
                    "from the desktop. " IN_ADVANCE,
                    out->path);
    return CKR_OK;
}
