#include "tokens/binding_choice.h"

#include "cli/files.h"
#include "cli/output.h"
#include "cli/public_key_file.h"
#include "token/pins.h"
#include "tokens/binding_description.h"
#include "tokens/pcr_list.h"

enum {
    SECURE_BOOT_PCR = 7,
    GRUB_PCRS = 1 << 8 | 1 << 9,
    IMA_PCR = 10,
    DEBUG_PCR = 16,
    APPLICATION_PCR = 23,
    MIN_PCR_KEY_BITS = 2048,
};

static bool is_none(const char *argument)
{
    return argument && strcmp(argument, "none") == 0;
}

static CK_RV choose_pcrs(const char *list, const struct tpm_binding *before, struct pcr_choice *out)
{
    *out = (struct pcr_choice){.pcrs = list ? 0 : before->pcrs};
    return list && !is_none(list) ? pcr_list_parse(list, out) : CKR_OK;
}

static void put_stated_values(const struct pcr_choice *choice, struct tpm_binding *binding)
{
    uint8_t *value = binding->values.data;
    for (uint32_t pcr = 0; pcr < PCR_COUNT; pcr++) {
        if (choice->stated >> pcr & 1)
            memcpy(value, choice->values[pcr], PCR_SIZE);
        if (choice->pcrs >> pcr & 1)
            value += PCR_SIZE;
    }
}

uint32_t binding_stated_pcrs(const struct invocation *invocation)
{
    struct pcr_choice choice;
    const CK_RV rv = choose_pcrs(option(invocation, "pcrs"), &(struct tpm_binding){0}, &choice);
    return rv == CKR_OK ? choice.stated : 0;
}

/* Leaves `out` with size 0 for no key. */
static CK_RV choose_key(const char *path, const struct tpm_binding *before, struct public_key *out)
{
    out->size = 0;
    if (!path && before->key.size > 0)
        return tpm_binding_key(before, out);
    if (!path || is_none(path))
        return CKR_OK;
    const CK_RV rv = public_key_file_read(path, out);
    if (rv == CKR_NOT_FOUND)
        return FAIL(rv,
                    "%s. systemd provides a PCR key only under a signed unified kernel image; "
                    "on other machines use --pcrs",
                    explain(rv));
    TRY(rv);
    if (out->type != CKK_RSA || public_key_bits(out) < MIN_PCR_KEY_BITS)
        return FAIL(CKR_BAD_INPUT,
                    "%s is not an RSA key of 2048 bits or more; `openssl genrsa 2048` makes one "
                    "that systemd-measure and every TPM take",
                    file_name(path));
    return CKR_OK;
}

/* As it is at power-on. */
static bool is_blank(struct view value)
{
    return view_equal(view_after(value, 1), view_of(value.data, value.size - 1)) &&
           (value.data[0] == 0 || value.data[0] == UINT8_MAX);
}

/* Why it makes no sense to bind to this PCR, or NULL. */
static const char *flaw_of(const struct tpm_binding *binding, uint32_t pcr)
{
    const struct view value = tpm_binding_value(binding, pcr);
    if (value.size == 0)
        return NULL;
    if (pcr == DEBUG_PCR || pcr == APPLICATION_PCR)
        return "can be reset by any program, so it would protect nothing";
    if (is_blank(value))
        return "is blank: this boot has recorded nothing in it, so it would protect nothing";
    if (pcr == IMA_PCR)
        return "changes while the system runs, so the token would soon stop opening";
    if (pcr == SIGNED_PCR && binding->key.size > 0)
        return "is the one that the PCR key signs, so a signed update would not open the token";
    return NULL;
}

/* A flaw that the user has insisted on before is not raised again. */
static CK_RV check_pcrs(const struct tpm_binding *before, const struct tpm_binding *binding)
{
    for (uint32_t pcr = 0; pcr < PCR_COUNT; pcr++) {
        const char *flaw = flaw_of(binding, pcr);
        if (flaw && flaw != flaw_of(before, pcr))
            return FAIL(CKR_USAGE, "PCR %u %s; leave it out of --pcrs, or insist with --force", pcr,
                        flaw);
    }
    return CKR_OK;
}

static CK_RV check_opens_now(struct tpm *tpm, const struct tpm_binding *before,
                             const struct tpm_binding *binding, bool forced)
{
    const CK_RV rv = tpm_binding_check(tpm, binding);
    if (rv != CKR_WRONG_BOOT_STATE)
        return rv;
    /* The cause's own remedy is for a token that is bound already. */
    const char *cause = explain(rv);
    const char *remedy = strrchr(cause, ';');
    const int size = (int)(remedy ? (size_t)(remedy - cause) : strlen(cause));
    if (!forced)
        return FAIL(rv,
                    "the token would not open now, so nothing has changed: %.*s; name the right "
                    "file of signatures in HOLDFAST_PCR_SIGNATURE, %sor insist with --force",
                    size, cause, before->key.size > 0 ? "drop the key with --pcr-key none, " : "");
    say("The token will not open in the present state: %.*s.", size, cause);
    failure_forget();
    return CKR_OK;
}

CK_RV binding_choose(const struct invocation *invocation, struct tpm *tpm,
                     const struct tpm_binding *before, struct tpm_binding *out)
{
    const bool forced = option(invocation, "force") != NULL;
    struct pcr_choice choice;
    struct public_key key;
    struct tpm_binding present;
    *out = (struct tpm_binding){0};
    TRY(choose_pcrs(option(invocation, "pcrs"), before, &choice));
    TRY(choose_key(option(invocation, "pcr-key"), before, &key));
    if (choice.pcrs == 0 && key.size == 0)
        return CKR_OK;
    TRY(tpm_binding_create(tpm, choice.pcrs, key.size > 0 ? &key : NULL, &present));
    *out = present;
    put_stated_values(&choice, out);
    if (!forced)
        TRY(check_pcrs(before, out));
    return check_opens_now(tpm, before, &present, forced);
}

CK_RV binding_matches(const struct invocation *invocation, const struct tpm_binding *binding,
                      bool *out)
{
    struct pcr_choice choice;
    struct public_key wanted_key;
    struct public_key key;
    struct tpm_binding wanted = *binding;
    TRY(choose_pcrs(option(invocation, "pcrs"), binding, &choice));
    TRY(choose_key(option(invocation, "pcr-key"), binding, &wanted_key));
    TRY(choose_key(NULL, binding, &key));
    wanted.pcrs = choice.pcrs;
    put_stated_values(&choice, &wanted);
    *out = tpm_binding_equal(&wanted, binding) && wanted_key.size == key.size &&
           (key.size == 0 || public_key_equal(&wanted_key, &key));
    return CKR_OK;
}

static void say_limits(const struct tpm_binding *binding)
{
    say("Binding protects nothing if someone can change the system that boots. It needs an "
        "encrypted or verified root file system, and a kernel command line that cannot be edited.");
    if (binding->key.size > 0)
        say("A system that leaves PCR 11 blank, such as a rescue image, can fill it with the "
            "signed values. Only Secure Boot with keys of your own, and PCR 7 in the binding, keep "
            "it out.");
    if (binding->key.size > 0 && !(binding->pcrs >> SECURE_BOOT_PCR & 1))
        say("The binding lacks PCR 7: turn on Secure Boot and add --pcrs 7, beside any others.");
    if (binding->key.size == 0 && binding->pcrs == UINT32_C(1) << SECURE_BOOT_PCR)
        say("PCR 7 tells one system from another only while Secure Boot is on, and only if other "
            "keys have signed it. Your distribution's rescue image can open the token.");
    if (binding->pcrs & GRUB_PCRS)
        say("With GRUB, PCR 8 and 9 can change at an ordinary boot, with no update.");
    if (binding->pcrs >> SIGNED_PCR & 1)
        say("systemd changes PCR 11 as the boot goes on, so the token opens in this phase alone.");
    say("Keep the recovery code: after the boot state has changed, the keys work again only once "
        "'holdfast bind' has been given it.");
}

CK_RV binding_announce(const struct invocation *invocation, struct token *token,
                       const struct tpm_binding *binding)
{
    say("Token '%s' is now %s.", token_record(token)->label, binding_words(binding).text);
    if (!tpm_is_bound(binding))
        return CKR_OK;
    say_limits(binding);
    if (option(invocation, "force"))
        return CKR_OK;
    /* A PCR may have changed while a PIN or the code was being typed. */
    const CK_RV rv = login_check_boot_state(login_of(token));
    if (rv != CKR_WRONG_BOOT_STATE || binding_stated_pcrs(invocation) == 0)
        return rv;
    failure_forget();
    say("It does not open until the PCRs have the stated values. A program that has it open keeps "
        "its ordinary keys. 'holdfast bind' with no --pcrs goes back to the present values.");
    return CKR_OK;
}
