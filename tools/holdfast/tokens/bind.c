#include <dirent.h>
#include <fnmatch.h>
#include <limits.h>

#include "base/settings.h"
#include "base/text.h"
#include "cli/output.h"
#include "escrow/backup_note.h"
#include "token/pins.h"
#include "tokens/binding_choice.h"
#include "tokens/binding_description.h"
#include "tokens/recovery_code.h"

static void show_value(const char *lead, struct view value)
{
    char digits[2 * PCR_SIZE + 1];
    text_hex(value, digits);
    say("  %s %s", lead, digits);
}

/* The recovery code approves of whatever was booted, so the user sees this before giving it. */
static void show_changes(const struct token *token, const struct tpm_binding *before,
                         const struct tpm_binding *wanted, uint32_t stated)
{
    say("Token '%s' is %s.", token_label(token), binding_words(before).text);
    for (uint32_t pcr = 0; pcr < PCR_COUNT; pcr++) {
        const struct view old_value = tpm_binding_value(before, pcr);
        const struct view new_value = tpm_binding_value(wanted, pcr);
        if (stated >> pcr & 1) {
            say("%s will need the value that you have stated:", pcr_title(pcr).text);
            show_value("new", new_value);
        } else if (old_value.size > 0 && new_value.size > 0 && !view_equal(old_value, new_value)) {
            say("%s has changed. Most likely %s.", pcr_title(pcr).text, pcr_likely_cause(pcr));
            show_value("was", old_value);
            show_value("now", new_value);
        }
    }
    if (!tpm_is_bound(wanted))
        say("It will open whatever has been booted.");
    else
        say("It will be %s%s.", binding_words(wanted).text,
            wanted->pcrs != 0 && stated == 0 ? ", with the present values" : "");
}

/* Whoever can read the store can read the copies that `restore` has left beside it. */
static CK_RV warn_of_old_copies(void)
{
    char path[PATH_MAX];
    say("Backups and disk snapshots from before still open as they did then. Replace them.");
    TRY(settings_store_folder(path, sizeof path));
    DIR *folder = opendir(path);
    if (!folder)
        return CKR_OK;
    for (const struct dirent *entry; (entry = readdir(folder));)
        if (fnmatch(KEPT_COPIES, entry->d_name, 0) == 0)
            say("One is %s/%s. Move it off this machine, or delete it.", path, entry->d_name);
    closedir(folder);
    return CKR_OK;
}

static CK_RV choose(const struct invocation *invocation, struct token *token,
                    const struct tpm_binding *before, struct tpm_binding *out)
{
    *out = (struct tpm_binding){0};
    if (option(invocation, "remove"))
        return CKR_OK;
    if (!tpm_is_bound(before) && !option(invocation, "pcrs") && !option(invocation, "pcr-key"))
        return FAIL(CKR_USAGE, "token '%s' is not bound yet; say to what, with --pcrs or --pcr-key",
                    token_label(token));
    /* On another TPM every PCR may differ, and that is not the cause to name. */
    struct tpm *tpm = token_access(token).tpm;
    TRY(tpm_check_parent(tpm));
    return binding_choose(invocation, tpm, before, out);
}

static CK_RV bind_token(const struct invocation *invocation)
{
    TRY(options_exclude(invocation, "remove", "pcrs"));
    TRY(options_exclude(invocation, "remove", "pcr-key"));
    OWNED(token) token = NULL;
    TRY(token_choose(invocation, &token));
    const struct tpm_binding *before = &token_record(token)->authorization.binding;
    struct tpm_binding wanted;
    TRY(choose(invocation, token, before, &wanted));
    if (tpm_binding_equal(before, &wanted)) {
        say("Token '%s' is %s, and nothing has changed.", token_label(token),
            binding_words(before).text);
        return CKR_OK;
    }
    TRY(store_check_writable(invocation->store));
    show_changes(token, before, &wanted, binding_stated_pcrs(invocation));

    AUTO(bytes) code = LOCKED_BYTES;
    TRY(recovery_login(invocation, token, &code));
    PROGRESS("Sealing the token's secrets anew");
    TRY(token_bind(token, &wanted));
    if (tpm_is_bound(&wanted))
        TRY(warn_of_old_copies());
    return binding_announce(invocation, token, &wanted);
}

const struct verb BIND_VERB = {
    .name = "bind",
    .summary = "make a token open only in the right boot state",
    .description =
        "Binds a token to the PCRs, in which the TPM records what was booted. In any other state "
        "the TPM refuses to open the token. It takes the recovery code, works in any state, and "
        "changes no key or PIN.\n"
        "With no options it shows what has changed, and binds to the present values of the same "
        "PCRs. --pcrs and --pcr-key each replace their own part of the binding, or drop it if "
        "given as 'none'. To bind ahead of an update, state a PCR's next value, as in "
        "7:sha256=HEX.\n"
        "Binding needs an encrypted or verified root file system and a locked kernel command line; "
        "a PCR key also needs Secure Boot keys of your own.",
    .options = {PCRS_OPTION, PCR_KEY_OPTION, OPTION("remove", NULL, "remove the binding"),
                FORCE_BINDING_OPTION, SO_PIN_OPTION, TOKEN_OPTION},
    .examples = {{"To the firmware and the Secure Boot policy", "holdfast bind --pcrs 0+7"},
                 {"After a firmware update", "holdfast bind"},
                 {"To signed kernel images",
                  "holdfast bind --pcrs 7 --pcr-key /run/systemd/tpm2-pcr-public-key.pem"}},
    .run = bind_token,
};
