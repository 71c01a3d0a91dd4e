/* Whether other programs can find and use the module. */
#include "doctor/doctor.h"

#include <glob.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "agent/module.h"
#include "base/settings.h"
#include "cli/files.h"
#include "cli/output.h"
#include "cli/text_file.h"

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
