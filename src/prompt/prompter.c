#include "prompt/prompter.h"

#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/auxv.h>
#include <unistd.h>

#include "base/settings.h"

#define DEFAULT_PATH "/usr/local/bin:/usr/bin:/bin"

/* Where distributions put ssh-askpass when it is not on the path. */
#define ASKPASS_FOLDERS "/usr/libexec/openssh:/usr/libexec/ssh:/usr/lib/ssh"

/* In the background, reading or setting the terminal would stop the host. */
int terminal_open(void)
{
    const int terminal = open(TERMINAL_PATH, O_RDWR | O_CLOEXEC | O_NOCTTY);
    if (terminal < 0 || tcgetpgrp(terminal) == getpgrp())
        return terminal;
    close(terminal);
    return -1;
}

bool terminal_is_ours(void)
{
    const int terminal = terminal_open();
    if (terminal >= 0)
        close(terminal);
    return terminal >= 0;
}

/* Relative folders are passed over: a PIN is not for whatever lies in the working directory. */
static bool look_in(const char *folders, const char *name, struct prompter *out)
{
    while (*folders) {
        const size_t length = strcspn(folders, ":");
        const int size =
            snprintf(out->path, sizeof out->path, "%.*s/%s", (int)length, folders, name);
        if (folders[0] == '/' && size < (int)sizeof out->path && access(out->path, X_OK) == 0)
            return true;
        folders += length + (folders[length] == ':');
    }
    return false;
}

static bool look_on_path(const char *name, struct prompter *out)
{
    const char *folders = setting("PATH");
    return look_in(folders ? folders : DEFAULT_PATH, name, out);
}

static bool askpass_required(const char *when)
{
    const char *required = setting("SSH_ASKPASS_REQUIRE");
    return required && strcasecmp(required, when) == 0;
}

static size_t list_none(const char *why, struct prompter *out)
{
    *out = (struct prompter){.kind = PROMPTER_NONE, .why_none = why};
    return 0;
}

static size_t list_named(const char *name, bool has_terminal, struct prompter *out)
{
    *out = (struct prompter){.kind = PROMPTER_ASKPASS};
    if (strcmp(name, TERMINAL_PATH) == 0)
        out->kind = PROMPTER_TERMINAL;
    else if (strncmp(basename(name), "pinentry", strlen("pinentry")) == 0)
        out->kind = PROMPTER_PINENTRY;

    if (out->kind == PROMPTER_TERMINAL && !has_terminal)
        return list_none("there is no terminal to ask for the PIN on; set HOLDFAST_ASKPASS to a "
                         "graphical prompt",
                         out);
    if (strchr(name, '/'))
        snprintf(out->path, sizeof out->path, "%s", name);
    else if (!look_on_path(name, out))
        return list_none("the program that HOLDFAST_ASKPASS or SSH_ASKPASS names is not on the "
                         "path; correct the variable, or unset it",
                         out);
    return 1;
}

/* A setuid host runs no program, which would get its rights and its caller's environment. */
static bool find_pinentry(bool has_display, bool has_terminal, struct prompter *out)
{
    *out = (struct prompter){.kind = PROMPTER_PINENTRY};
    return !getauxval(AT_SECURE) &&
           (has_display || setting("DBUS_SESSION_BUS_ADDRESS") || has_terminal) &&
           look_on_path("pinentry", out);
}

static bool find_askpass(bool has_display, struct prompter *out)
{
    *out = (struct prompter){.kind = PROMPTER_ASKPASS};
    return has_display && !askpass_required("never") &&
           (look_on_path("ssh-askpass", out) || look_in(ASKPASS_FOLDERS, "ssh-askpass", out));
}

/* All of them, since one may be unable to ask here, like a pinentry for text with no terminal. */
static size_t list_installed(bool has_display, bool has_terminal, struct prompter *out)
{
    size_t length = 0;
    length += find_pinentry(has_display, has_terminal, &out[length]);
    length += find_askpass(has_display, &out[length]);
    if (has_terminal)
        length += list_named(TERMINAL_PATH, true, &out[length]);
    if (length > 0)
        return length;
    return list_none(has_display ? "there is no way to ask for the PIN; install a graphical "
                                   "pinentry, or set HOLDFAST_ASKPASS"
                                 : "there is no display and no terminal to ask for the PIN on; "
                                   "set DISPLAY or HOLDFAST_ASKPASS",
                     out);
}

size_t prompters_list(const struct display *display, bool has_terminal,
                      struct prompter out[MAX_PROMPTERS])
{
    struct display own;
    display_of_this_process(&own);
    const bool has_display = display_exists(display ? display : &own);
    const char *ours = setting("HOLDFAST_ASKPASS");
    if (ours)
        return list_named(ours, has_terminal, out);

    /* Some distributions export SSH_ASKPASS in every shell, consoles and remote logins included. */
    const bool never = askpass_required("never");
    const char *openssh = never ? NULL : setting("SSH_ASKPASS");
    if (openssh && (has_display || askpass_required("force")))
        return list_named(openssh, has_terminal, out);
    if (has_terminal && (openssh || never))
        return list_named(TERMINAL_PATH, true, out);
    if (!openssh)
        return list_installed(has_display, has_terminal, out);
    const size_t length = list_named(openssh, false, out);
    out->doubt = "SSH_ASKPASS is set, but there is no display, so a graphical program cannot ask; "
                 "set DISPLAY, or name a script in HOLDFAST_ASKPASS";
    return length;
}

const char *prompter_forced(void)
{
    if (setting("HOLDFAST_ASKPASS"))
        return setting("HOLDFAST_ASKPASS");
    return askpass_required("force") ? setting("SSH_ASKPASS") : NULL;
}

/* A pinentry is not lent the terminal, since it might not restore it when it is ended. */
size_t prompters_list_for_caller(const struct display *display, bool has_terminal,
                                 struct prompter out[MAX_PROMPTERS])
{
    size_t length = prompter_forced() || display_exists(display)
                        ? prompters_list(display, false, out)
                        : list_none("the caller has no display and no terminal", out);
    if (has_terminal)
        length += list_named(TERMINAL_PATH, true, &out[length]);
    return length;
}

void prompter_find(struct prompter *out)
{
    struct prompter prompters[MAX_PROMPTERS];
    prompters_list(NULL, terminal_is_ours(), prompters);
    *out = prompters[0];
}
