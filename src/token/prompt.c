/* Choosing how to ask. */
#include "token/prompters.h"

#include <stdio.h>
#include <sys/auxv.h>
#include <unistd.h>

#include "base/settings.h"

#define DEFAULT_PATH "/usr/local/bin:/usr/bin:/bin"

/* Where distributions put ssh-askpass when it is not on the path. */
#define ASKPASS_FOLDERS "/usr/libexec/openssh:/usr/libexec/ssh:/usr/lib/ssh"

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

static bool has_display(void)
{
    return setting("DISPLAY") || setting("WAYLAND_DISPLAY");
}

static bool find_chosen(struct prompter *out)
{
    const char *name = setting("HOLDFAST_ASKPASS");
    if (!name)
        name = setting("SSH_ASKPASS");
    if (!name)
        return false;
    if (strcmp(name, TERMINAL_PATH) == 0)
        out->kind = PROMPTER_TERMINAL;
    else if (strncmp(basename(name), "pinentry", strlen("pinentry")) == 0)
        out->kind = PROMPTER_PINENTRY;
    else
        out->kind = PROMPTER_ASKPASS;

    if (strchr(name, '/'))
        snprintf(out->path, sizeof out->path, "%s", name);
    else if (!look_on_path(name, out))
        out->kind = PROMPTER_NONE;
    return true;
}

/* A setuid host runs no program, which would get its rights and its caller's environment. */
static bool find_pinentry(struct prompter *out)
{
    out->kind = PROMPTER_PINENTRY;
    return !getauxval(AT_SECURE) &&
           (has_display() || setting("DBUS_SESSION_BUS_ADDRESS") || terminal_is_ours()) &&
           look_on_path("pinentry", out);
}

static bool find_askpass(struct prompter *out)
{
    out->kind = PROMPTER_ASKPASS;
    return has_display() &&
           (look_on_path("ssh-askpass", out) || look_in(ASKPASS_FOLDERS, "ssh-askpass", out));
}

static bool find_terminal(struct prompter *out)
{
    *out = (struct prompter){PROMPTER_TERMINAL, TERMINAL_PATH};
    return terminal_is_ours();
}

static bool (*const DEFAULTS[])(struct prompter *) = {find_pinentry, find_askpass, find_terminal};

void prompter_find(struct prompter *out)
{
    bool found = find_chosen(out);
    for (size_t i = 0; !found && i < LENGTH(DEFAULTS); i++)
        found = DEFAULTS[i](out);
    if (!found || out->kind == PROMPTER_NONE)
        *out = (struct prompter){.kind = PROMPTER_NONE};
}

static CK_RV ask_with(const struct prompter *prompter, const char *question, struct bytes *pin)
{
    bytes_clear(pin);
    switch (prompter->kind) {
    case PROMPTER_ASKPASS:
        return ask_askpass(prompter->path, question, pin);
    case PROMPTER_PINENTRY:
        return ask_pinentry(prompter->path, question, pin);
    case PROMPTER_TERMINAL:
        return ask_terminal(question, pin);
    case PROMPTER_NONE:
        break;
    }
    return FAIL(CKR_USER_NOT_LOGGED_IN,
                "the program that HOLDFAST_ASKPASS or SSH_ASKPASS names is not on the path");
}

static CK_RV ask(const char *question, struct bytes *pin)
{
    struct prompter prompter;
    if (find_chosen(&prompter))
        return ask_with(&prompter, question, pin);

    /* What is installed may be unable to ask here, like a pinentry for text with no terminal. */
    for (size_t i = 0; i < LENGTH(DEFAULTS); i++) {
        if (!DEFAULTS[i](&prompter))
            continue;
        const CK_RV rv = ask_with(&prompter, question, pin);
        if (rv != CKR_USER_NOT_LOGGED_IN)
            return rv;
    }
    return FAIL(CKR_USER_NOT_LOGGED_IN, "there is no way to ask for the PIN; install a graphical "
                                        "pinentry or ssh-askpass, or set HOLDFAST_ASKPASS");
}

CK_RV prompt_pin(const char *question, struct bytes *pin)
{
    const CK_RV rv = ask(question, pin);
    if (rv == CKR_OK && pin->size > 0)
        return CKR_OK;
    bytes_clear(pin);
    if (rv == CKR_OK || rv == CKR_FUNCTION_CANCELED)
        return FAIL(CKR_FUNCTION_CANCELED, "no PIN was entered");
    return rv;
}
