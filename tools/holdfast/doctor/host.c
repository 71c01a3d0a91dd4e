/* Whether other programs can find and use the module. */
#include "doctor/doctor.h"

#include <glob.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "agent/agent.h"
#include "agent/module.h"
#include "agent/prompter.h"
#include "base/settings.h"
#include "cli/files.h"
#include "cli/output.h"
#include "cli/text_file.h"

enum {
    PATIENCE_WITH_AGENT = 10 /* seconds */
};

void check_module(struct report *report)
{
    report->check = "module";
    char path[PATH_MAX];
    const CK_RV rv = module_find(path);
    if (rv != CKR_OK)
        report_add(report, VERDICT_FAILED, "%s", explain(rv));
    else if (access(path, R_OK) != 0)
        report_add(report, VERDICT_FAILED, "%s cannot be read; run `sudo chmod a+r` on it", path);
    else if (module_is_allowed(path))
        report_add(report, VERDICT_OK, "ssh-agent will load %s", path);
    else
        report_add(report, VERDICT_WARNING, "%s " MODULE_NOT_ALLOWED, path);
}

void check_agent(struct report *report, struct store *store)
{
    report->check = "agent";
    AUTO(agent_state) state = {0};
    const CK_RV rv = agent_state_read(store, PATIENCE_WITH_AGENT, &state);
    const struct identity *missing = first_missing(&state.stored, &state.listed, SAME_KEY);
    const struct identity *stale = agent_first_stale(&state);
    if (rv != CKR_OK)
        report_add(report, VERDICT_WARNING, "%s", explain(rv));
    else if (stale)
        report_add(report, VERDICT_WARNING,
                   "the agent's list is stale: the key '%s' has been deleted, renamed or moved; "
                   "run `holdfast agent load`",
                   stale->comment);
    else if (state.stored.size == 0)
        report_add(report, VERDICT_SKIPPED, "there is no key for the agent");
    else if (!first_among(&state.stored, &state.listed, SAME_KEY))
        report_add(report, VERDICT_WARNING,
                   "the agent has none of your keys; run `holdfast agent load`");
    else if (missing)
        report_add(report, VERDICT_WARNING,
                   "the agent's list is stale: it lacks the key '%s'; run `holdfast agent load`",
                   missing->comment);
    else
        report_add(report, VERDICT_OK, "the agent has all your keys");
}

void check_prompt(struct report *report)
{
    report->check = "prompt";
    struct prompter prompter;
    const CK_RV rv = agent_find_prompter(&prompter);
    if (rv == CKR_OK)
        report_add(report, VERDICT_OK, "an agent in this environment asks for the PIN with %s",
                   prompter.path);
    else
        report_add(report, VERDICT_WARNING, "%s", explain(rv));
}

/* Whether a p11-kit configuration has a "module:" line that leads to `module`. */
static bool names_module(const char *file, const char *module)
{
    AUTO(bytes) text = {0};
    if (file_read_text(file, &text) != CKR_OK)
        return false;
    char *rest = (char *)text.data;
    for (const char *line; (line = line_next(&rest));) {
        if (strncmp(line, "module:", strlen("module:")) != 0)
            continue;
        line += strlen("module:");
        line += strspn(line, " \t");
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
