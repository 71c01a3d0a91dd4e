#include "doctor/doctor.h"

#include <ctype.h>
#include <grp.h>
#include <pwd.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/settings.h"
#include "cli/output.h"
#include "keys/keys.h"
#include "object/escrow_record.h"
#include "tokens/binding_description.h"

static const char *device_of(const char *tcti)
{
    static const char PREFIX[] = "device:";
    return strncmp(tcti, PREFIX, strlen(PREFIX)) == 0 ? tcti + strlen(PREFIX) : NULL;
}

static bool is_listed_in(const struct group *group)
{
    const struct passwd *user = getpwuid(geteuid());
    for (char *const *member = group->gr_mem; user && *member; member++)
        if (strcmp(*member, user->pw_name) == 0)
            return true;
    return false;
}

/* Joining the group is not always the remedy. */
static void report_permission(struct report *report, const char *device)
{
    struct stat status;
    const struct group *group = stat(device, &status) == 0 ? getgrgid(status.st_gid) : NULL;
    if (group && (status.st_gid == 0 || (status.st_mode & 060) != 060))
        report_add(report, VERDICT_FAILED,
                   "%s is not open to the group tss; install tpm2-tss's udev rules (tpm-udev on "
                   "Debian), join the group with `sudo usermod -aG tss $USER`, and restart",
                   device);
    else if (group && is_listed_in(group) && !group_member(status.st_gid))
        report_add(report, VERDICT_FAILED,
                   "you are in the group %s, but this login began before you were; log out and in "
                   "again, so that ssh-agent has the group too",
                   group->gr_name);
    else if (group && !group_member(status.st_gid))
        report_add(report, VERDICT_FAILED,
                   "%s is for the group %s, which you are not in; join it with `sudo usermod -aG "
                   "%s $USER`, and log in again",
                   device, group->gr_name, group->gr_name);
    else
        report_add(report, VERDICT_FAILED,
                   "there is no permission to use %s; see whether a sandbox, a container or a "
                   "security module holds it back",
                   device);
}

static bool check_device(struct report *report, const char *tcti, CK_RV rv)
{
    const char *device = device_of(tcti);
    report->check = "device";
    if (rv == CKR_NO_PERMISSION && device)
        report_permission(report, device);
    else if (rv == CKR_NO_PERMISSION || rv == CKR_NO_TPM)
        report_add(report, VERDICT_FAILED, "%s", explain(rv));
    else if (device && !strstr(device, "tpmrm"))
        report_add(report, VERDICT_WARNING,
                   "%s serves one program at a time; set HOLDFAST_TCTI to " DEFAULT_TCTI, device);
    else
        report_add(report, VERDICT_OK, "a TPM %s at %s", rv == CKR_OK ? "answers" : "is",
                   device ? device : tcti);
    return rv != CKR_NO_PERMISSION && rv != CKR_NO_TPM;
}

static bool check_chip(struct report *report, const struct tpm_chip *chip,
                       const struct token_record *token, CK_RV rv)
{
    report->check = "chip";
    if (rv != CKR_OK) {
        const char *cause = explain(rv);
        report_add(report, VERDICT_FAILED, "%s%s", cause,
                   strstr(cause, "; ") ? ""
                                       : "; switch the machine off and on, which restarts the TPM");
        return false;
    }
    char maker[5] = "";
    write_big_endian((uint8_t *)maker, 4, chip->manufacturer);
    for (size_t i = 0; i < 4; i++)
        if (!isalnum((unsigned char)maker[i]))
            maker[i] = '\0';
    const uint64_t firmware = chip->firmware;
    report_add(report, VERDICT_OK, "%s, firmware %u.%u.%u.%u%s, with %s", maker,
               (uint16_t)(firmware >> 48), (uint16_t)(firmware >> 32), (uint16_t)(firmware >> 16),
               (uint16_t)firmware,
               token && token->chip.firmware != firmware ? " (the token was made under another)"
                                                         : "",
               chip_key_types(chip).text);
    return true;
}

static const char *where_aes_computes(const struct tpm_chip *chip)
{
    if (!tpm_chip_has_aes(chip, 16) && !tpm_chip_has_aes(chip, 32))
        return "on the host";
    if (!tpm_chip_has_aes(chip, 16) || !tpm_chip_has_aes(chip, 32))
        return "in the TPM at some sizes, and on the host at others";
    return tpm_chip_has_aes(chip, 24) ? "in the TPM" : "in the TPM, except AES-192";
}

/* A token's record holds what was tried. Before that, there is only what the chip lists. */
static void check_secret_keys(struct report *report, const struct tpm_chip *chip, bool tried)
{
    const bool sha1 = tpm_chip_has_hash(chip, HASH_SHA1);
    const bool sha384 = tpm_chip_has_hash(chip, HASH_SHA384);
    const bool sha512 = tpm_chip_has_hash(chip, HASH_SHA512);
    char limited[96];
    snprintf(limited, sizeof limited,
             "in the TPM if limited to SHA-256%s%s%s, otherwise on the host",
             sha1 ? " or SHA-1" : "", sha384 ? " or SHA-384" : "", sha512 ? " or SHA-512" : "");
    const char *source = tried ? "" : "by what the chip lists, ";
    report_add(report, VERDICT_OK, "%snew AES keys compute %s", source, where_aes_computes(chip));
    report_add(report, VERDICT_OK, "%snew HMAC keys compute %s", source,
               !(chip->abilities & TPM_HAS_HMAC) ? "on the host"
               : sha1 && sha384 && sha512        ? "in the TPM"
                                                 : limited);
}

static void check_commands(struct report *report, const struct tpm_chip *chip)
{
    if (chip->abilities & TPM_LACKS_POLICY_TICKET)
        report_add(report, VERDICT_WARNING,
                   "the chip has no TPM2_PolicyTicket, so a key with a PIN window asks for the PIN "
                   "at each use; make keys with no --pin-window");
    if (chip->abilities & TPM_LACKS_POLICY_AUTHORIZE)
        report_add(report, VERDICT_WARNING,
                   "the chip has no TPM2_PolicyAuthorize, so a token cannot follow a PCR key; bind "
                   "with --pcrs alone");
    const CK_RV rv = tpm_escrow_check_chip(chip);
    if (rv != CKR_OK)
        report_add(report, VERDICT_WARNING, "%s", explain(rv));
}

bool check_device_and_chip(struct report *report, const char *tcti,
                           const struct token_record *token, struct tpm **out)
{
    struct tpm_chip chip = {0};
    CK_RV rv = tpm_open(tcti, token ? &token->parent : NULL, token ? &token->chip : NULL, out);
    if (rv == CKR_OK)
        rv = tpm_probe(*out, &chip);
    if (!check_device(report, tcti, rv) || !check_chip(report, &chip, token, rv))
        return false;
    check_secret_keys(report, token ? &token->chip : &chip, token != NULL);
    check_commands(report, &chip);
    return true;
}

static void check_rsa_for_ssh(struct report *report, struct tpm *tpm)
{
    struct tpm_chip chip;
    if (tpm_probe(tpm, &chip) == CKR_OK && !tpm_chip_has_hash(&chip, HASH_SHA512))
        report_add(report, VERDICT_WARNING,
                   "with no SHA-512 either, ssh and git fail with an RSA key; use an ECDSA key, or "
                   "for ssh put 'PubkeyAcceptedAlgorithms -rsa-sha2-512*' in ~/.ssh/config");
}

void check_rsa(struct report *report, struct tpm *tpm, const struct token_record *token)
{
    uint32_t lacks = 0;
    const CK_RV rv = tpm_probe_rsa(tpm, &lacks);
    if (rv != CKR_OK)
        report_add(report, VERDICT_WARNING,
                   "a trial with an RSA key failed (%s); use EC keys, or try one before you rely "
                   "on it",
                   explain(rv));
    if (lacks & TPM_LACKS_RAW_RSA)
        report_add(
            report, VERDICT_WARNING,
            "the chip has no raw RSA, so RSA keys have only its own paddings and hashes%s%s%s"
            "%s%s; if a program cannot use an RSA key, give it an EC key",
            lacks & TPM_LACKS_RSA_SHA1 ? ", without SHA-1 signatures" : "",
            lacks & TPM_LACKS_RSAPSS ? ", without the PSS that TLS 1.3 needs" : "",
            lacks & TPM_LACKS_RSAES ? ", without PKCS #1 v1.5 decryption" : "",
            lacks & TPM_LACKS_OAEP ? ", without OAEP" : "",
            token && !(token->chip.abilities & TPM_LACKS_RAW_RSA)
                ? ", though this token, made before that was known, lists more"
                : "");
    if (lacks & TPM_LACKS_RAW_RSA)
        check_rsa_for_ssh(report, tpm);
    if (lacks & TPM_LACKS_DUAL_USE)
        report_add(
            report, VERDICT_WARNING,
            "the chip lets a key sign or decrypt, but not both; make a key that must decrypt "
            "or derive with 'holdfast keygen --usage', and see 'holdfast list'");
}

static void check_root_with_no_token(struct report *report, struct tpm *tpm,
                                     enum tpm_root_state root)
{
    struct tpm_lockout state;
    report->check = "parent";
    if (tpm_read_lockout(tpm, &state) == CKR_OK && state.storage_is_off)
        report_add(report, VERDICT_FAILED, STORAGE_IS_OFF);
    else if (root == TPM_ROOT_REFUSES_SESSIONS)
        report_add(report, VERDICT_WARNING,
                   "the TPM's storage key refuses encrypted sessions; 'holdfast init' leaves it "
                   "alone and makes another, unless the TPM has an owner password");
    else
        report_add(report, VERDICT_SKIPPED, "needs a token");
}

static bool check_parent(struct report *report, const struct token_record *token, CK_RV rv,
                         enum tpm_root_state root)
{
    report->check = "parent";
    if (rv == CKR_OTHER_TPM && token_has_escrow(token))
        report_add(report, VERDICT_FAILED,
                   "token '%s' was made on another TPM, or this one has been cleared since; keep "
                   "the store, from which the escrow key can recover its keys",
                   token->label);
    else if (rv == CKR_OTHER_TPM)
        report_add(report, VERDICT_FAILED,
                   "token '%s' was made on another TPM, or this one has been cleared since; use "
                   "the TPM that it was made on. After a clear its keys are gone: remove it with "
                   "'holdfast delete --token %s --whole-token', and make new ones",
                   token->label, token->serial);
    else if (rv != CKR_OK)
        report_add(report, VERDICT_FAILED, "%s", explain(rv));
    else if (root == TPM_ROOT_REFUSES_SESSIONS)
        report_add(report, VERDICT_FAILED,
                   "the storage key of token '%s' now refuses encrypted sessions, which is a fault "
                   "of the chip; keep the store, switch the machine off and on, and ask its maker "
                   "for other firmware",
                   token->label);
    else
        report_add(report, VERDICT_OK, "the storage key of token '%s' is at 0x%08x%s", token->label,
                   token->parent.handle,
                   tpm_parent_is_spare(&token->parent)
                       ? ", since the usual one is a slower RSA key, has a password, is under the "
                         "lockout or refuses encrypted sessions"
                       : "");
    return rv == CKR_OK;
}

static void check_tries(struct report *report, struct tpm *tpm, const struct token_record *token)
{
    const struct tpm_guard *guard = &token->authorization.guard;
    uint32_t failures = 0;
    uint32_t limit = 0;
    const CK_RV rv = tpm_guard_tries(tpm, guard, &failures, &limit);
    if (rv == CKR_FUNCTION_NOT_SUPPORTED)
        report_add(report, VERDICT_WARNING,
                   "token '%s' has its guard (NV index 0x%08x), but the TPM owner's password hides "
                   "how many tries are left; remove that password to see the count, and before you "
                   "delete the token, so that the index can be freed",
                   token->label, guard->index);
    else if (rv != CKR_OK)
        report_add(report, VERDICT_FAILED, "%s", explain(rv));
    else if (failures >= limit && guard->kind == GUARD_INDEX)
        report_add(report, VERDICT_FAILED,
                   "the PIN of token '%s' is locked; run 'holdfast pin reset', with the recovery "
                   "code",
                   token->label);
    else if (guard->kind == GUARD_INDEX && failures > 0)
        report_add(report, VERDICT_WARNING,
                   "token '%s' has %u of %u PIN tries left (NV index 0x%08x); the right PIN "
                   "restores them all",
                   token->label, limit - failures, limit, guard->index);
    else if (guard->kind == GUARD_INDEX)
        report_add(report, VERDICT_OK, "token '%s' has %u of %u PIN tries left (NV index 0x%08x)",
                   token->label, limit, limit, guard->index);
    else
        report_add(report, VERDICT_WARNING,
                   "token '%s' has the fallback guard, with %u of %u tries left: wrong PINs count "
                   "against the whole TPM, whoever can reset its lockout can guess on, and an old "
                   "copy of the store still takes its old PIN; use a long PIN, and give the TPM "
                   "a lockout password",
                   token->label, failures < limit ? limit - failures : 0, limit);
}

void check_lockout(struct report *report, struct tpm *tpm, bool covers_pin)
{
    struct tpm_lockout lockout;
    const CK_RV rv = tpm_read_lockout(tpm, &lockout);
    if (rv != CKR_OK)
        report_add(report, VERDICT_FAILED, "%s", explain(rv));
    else if (lockout.failures >= lockout.limit)
        report_add(report, covers_pin ? VERDICT_FAILED : VERDICT_WARNING,
                   "the whole TPM is in lockout, and refuses %sthe recovery code; %s",
                   covers_pin ? "the PIN and " : "", tpm_lockout_advice(tpm).text);
}

static void check_guard(struct report *report, struct tpm *tpm, const struct token_record *token)
{
    const enum guard_kind kind = token->authorization.guard.kind;
    report->check = "guard";
    if (kind == GUARD_UNSET)
        report_add(report, VERDICT_FAILED,
                   "token '%s' has no user PIN yet; set one with 'holdfast pin reset'",
                   token->label);
    else if (kind == GUARD_NONE)
        report_add(report, VERDICT_OK, "token '%s' has no PIN", token->label);
    else
        check_tries(report, tpm, token);
}

static void check_boot_state(struct report *report, struct tpm *tpm,
                             const struct token_record *token)
{
    const struct tpm_binding *binding = &token->authorization.binding;
    report->check = "boot";
    const CK_RV rv = tpm_binding_check(tpm, binding);
    if (rv != CKR_OK)
        report_add(report, VERDICT_FAILED, "token '%s' does not open: %s", token->label,
                   explain(rv));
    else if (tpm_is_bound(binding))
        report_add(report, VERDICT_OK, "token '%s' is %s, and the boot state is right",
                   token->label, binding_words(binding).text);
}

/* Passes over the checks after the one in progress. */
static void skip_rest(struct report *report, const char *reason)
{
    static const char *const ORDER[] = {"device", "chip", "parent", "guard"};
    bool passed = false;
    for (size_t i = 0; i < LENGTH(ORDER); i++) {
        if (passed) {
            report->check = ORDER[i];
            report_add(report, VERDICT_SKIPPED, "%s", reason);
        }
        passed = passed || strcmp(report->check, ORDER[i]) == 0;
    }
}

void check_tpm(struct report *report, const struct token *token)
{
    const struct token_record *record = token ? token_record(token) : NULL;
    const char *tcti = settings_tcti(record ? record->tcti : NULL);
    OWNED(tpm) tpm = NULL;
    if (!check_device_and_chip(report, tcti, record, &tpm)) {
        skip_rest(report, "needs a working TPM");
        return;
    }
    enum tpm_root_state root = TPM_ROOT_UNTRIED;
    CK_RV rv = record ? tpm_check_parent(tpm) : CKR_OK;
    if (rv == CKR_OK)
        rv = tpm_inspect_root(tpm, &root);
    if (root == TPM_ROOT_WORKS)
        check_rsa(report, tpm, record);
    if (!record) {
        check_root_with_no_token(report, tpm, root);
        skip_rest(report, "needs a token");
    } else if (!check_parent(report, record, rv, root)) {
        skip_rest(report, "needs the token's TPM");
    } else {
        check_guard(report, tpm, record);
    }
    check_lockout(report, tpm, record && record->authorization.guard.kind == GUARD_OBJECT);
    if (record && rv == CKR_OK)
        check_boot_state(report, tpm, record);
}
