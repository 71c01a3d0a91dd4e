#include "agent/prompter.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/settings.h"
#include "login/saved_display.h"

#define IN_ADVANCE                                                           \
    "With no desktop, give the PIN in advance by `holdfast agent unload && " \
    "ssh-add -s \"$(holdfast module)\"`"

#define NO_CONFIRMATION                                                                            \
    "with --confirm, an agent in this environment refuses every signature, since it asks through " \
    "ssh-askpass and "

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
    char folder[PATH_MAX];
    OWNED(store) store = NULL;
    TRY(settings_store_folder(folder, sizeof folder));
    TRY(store_open(folder, &store));
    struct display display;
    display_of_this_process(&display);
    const bool has_display = display_exists(&display) || saved_display_read(store, &display);
    struct prompter prompters[MAX_PROMPTERS];
    prompters_list(has_display ? &display : NULL, false, prompters);
    *out = prompters[0];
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
    if (is_graphical(out, basename(real)) && !has_display)
        return FAIL(CKR_FUNCTION_FAILED,
                    "%s asks for the PIN in a window, but there is no display; run `holdfast "
                    "agent load` from the desktop. " IN_ADVANCE,
                    out->path);
    return CKR_OK;
}

/* Where distributions build OpenSSH to look for it. */
static bool has_default_askpass(void)
{
    static const char *const PATHS[] = {
        "/usr/bin/ssh-askpass",
        "/usr/libexec/openssh/ssh-askpass",
        "/usr/libexec/ssh/ssh-askpass",
        "/usr/lib/ssh/ssh-askpass",
    };
    for (size_t i = 0; i < LENGTH(PATHS); i++)
        if (access(PATHS[i], X_OK) == 0)
            return true;
    return false;
}

CK_RV agent_check_confirmation(void)
{
    const char *named = setting("SSH_ASKPASS");
    const char *required = setting("SSH_ASKPASS_REQUIRE") ? setting("SSH_ASKPASS_REQUIRE") : "";
    const bool has_display = setting("DISPLAY") || setting("WAYLAND_DISPLAY");
    if (named ? strchr(named, '/') && access(named, X_OK) != 0 : !has_default_askpass())
        return FAIL(CKR_FUNCTION_FAILED,
                    NO_CONFIRMATION "there is none, and a pinentry will not do; install "
                                    "ssh-askpass, or start the agent with SSH_ASKPASS");
    if (strcasecmp(required, "never") == 0 || (!has_display && strcasecmp(required, "force") != 0))
        return FAIL(CKR_FUNCTION_FAILED,
                    NO_CONFIRMATION "it has no display or SSH_ASKPASS_REQUIRE forbids that; "
                                    "start the agent from the desktop");
    return CKR_OK;
}
