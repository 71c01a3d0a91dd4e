/* Whether other programs can find and use the module. */
#include "doctor/doctor.h"

#include <fnmatch.h>
#include <glob.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "agent/module.h"
#include "base/settings.h"
#include "cli/files.h"
#include "cli/output.h"
#include "token/prompt.h"

/* Desktops put agents of their own in OpenSSH's place, and the socket's path gives them away. */
static void check_agent(struct report *report)
{
    const char *socket = setting("SSH_AUTH_SOCK");
    if (socket && (strstr(socket, "gpg-agent") || strstr(socket, "/keyring/ssh") ||
                   strstr(socket, "/gcr/ssh")))
        report_add(report, VERDICT_WARNING,
                   "SSH_AUTH_SOCK (%s) is not OpenSSH's own agent; if `ssh-add -s` is refused, use "
                   "`eval \"$(ssh-agent)\"`",
                   socket);
}

void check_module(struct report *report)
{
    report->check = "module";
    char path[PATH_MAX];
    const CK_RV rv = module_find(path);
    if (rv != CKR_OK)
        report_add(report, VERDICT_FAILED, "%s", explain(rv));
    else if (access(path, R_OK) != 0)
        report_add(report, VERDICT_FAILED, "%s cannot be read; run `sudo chmod a+r` on it", path);
    else if (fnmatch("/usr/lib*/*", path, 0) == 0 || fnmatch("/usr/local/lib*/*", path, 0) == 0)
        report_add(report, VERDICT_OK, "ssh-agent will load %s", path);
    else
        report_add(report, VERDICT_WARNING,
                   "%s is outside ssh-agent's allow-list; install Holdfast under /usr or "
                   "/usr/local, or start the agent as `ssh-agent -P \"$(holdfast module)\"`",
                   path);
    check_agent(report);
}

/* An agent leaves its terminal, so a prompt that works here may not work there. */
static bool needs_terminal(const struct prompter *prompter)
{
    char real[PATH_MAX];
    if (prompter->kind != PROMPTER_PINENTRY || !realpath(prompter->path, real))
        return prompter->kind == PROMPTER_TERMINAL;
    return strcmp(basename(real), "pinentry-curses") == 0 ||
           strcmp(basename(real), "pinentry-tty") == 0;
}

void check_prompt(struct report *report)
{
    static const char REMEDY[] =
        "install a graphical pinentry or ssh-askpass, or set HOLDFAST_ASKPASS for the agent";
    report->check = "prompt";
    struct prompter prompter;
    prompter_find(&prompter);
    const char *variable = setting("HOLDFAST_ASKPASS") ? "HOLDFAST_ASKPASS" : "SSH_ASKPASS";
    if (needs_terminal(&prompter))
        report_add(report, VERDICT_WARNING,
                   "keys that want the PIN at each use ask with %s, which needs a terminal: `ssh "
                   "-I` has one, but ssh-agent does not; %s",
                   prompter.path, REMEDY);
    else if (prompter.kind != PROMPTER_NONE && access(prompter.path, X_OK) == 0)
        report_add(report, VERDICT_OK, "keys that want the PIN at each use ask with %s",
                   prompter.path);
    else if (setting(variable))
        report_add(report, VERDICT_WARNING,
                   "%s names %s, which cannot be run; correct the variable, or unset it", variable,
                   setting(variable));
    else
        report_add(report, VERDICT_WARNING,
                   "ssh-agent has no way to ask for the PIN of a key that wants it at each use; %s",
                   REMEDY);
}

/* Whether a p11-kit configuration has a "module:" line that leads to `module`. */
static bool names_module(const char *file, const char *module)
{
    AUTO(bytes) text = {0};
    if (file_read(file, MAX_INPUT_SIZE, &text) != CKR_OK ||
        bytes_resize(&text, text.size + 1) != CKR_OK)
        return false;
    char *rest = (char *)text.data;
    for (char *line; (line = strsep(&rest, "\n"));) {
        line += strspn(line, " \t");
        if (strncmp(line, "module:", strlen("module:")) != 0)
            continue;
        line += strlen("module:");
        line += strspn(line, " \t");
        for (size_t size = strlen(line); size > 0 && strchr(" \t\r", line[size - 1]); size--)
            line[size - 1] = '\0';
        char named[PATH_MAX];
        char real[PATH_MAX];
        snprintf(named, sizeof named, "%s%s", line[0] == '/' ? "" : P11_KIT_MODULES "/", line);
        if (realpath(named, real) && strcmp(real, module) == 0)
            return true;
    }
    return false;
}

static bool is_registered_in(struct report *report, const char *base, const char *folder,
                             const char *module)
{
    char pattern[PATH_MAX];
    glob_t files = {0};
    snprintf(pattern, sizeof pattern, "%s%s/*.module", base, folder);
    bool found = false;
    if (glob(pattern, 0, NULL, &files) == 0) {
        for (size_t i = 0; i < files.gl_pathc && !found; i++) {
            found = names_module(files.gl_pathv[i], module);
            if (found)
                report_add(report, VERDICT_OK, "registered in %s", files.gl_pathv[i]);
        }
    }
    globfree(&files);
    return found;
}

void check_p11_kit(struct report *report)
{
    report->check = "p11-kit";
    char module[PATH_MAX];
    if (module_find(module) != CKR_OK) {
        report_add(report, VERDICT_SKIPPED, "needs the module");
        return;
    }
    /* p11-kit reads no user's configuration for root. */
    const char *home = geteuid() == 0 ? NULL : setting("HOME");
    if ((home && is_registered_in(report, home, "/.config/pkcs11/modules", module)) ||
        is_registered_in(report, "", "/etc/pkcs11/modules", module) ||
        is_registered_in(report, "", P11_KIT_CONFIGS, module))
        return;
    report_add(report, VERDICT_WARNING,
               "the module is not registered, so GnuTLS, curl and others will not find it; put "
               "the line \"module: %s\" in %s/pkcs11/modules/holdfast.module",
               module, home ? "~/.config" : "/etc");
}
