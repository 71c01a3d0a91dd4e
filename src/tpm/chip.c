/* Finding out what a chip is and what it can do. */
#include <inttypes.h>
#include <stdio.h>

#include "tpm/command.h"

enum {
    WIDE_GAP = 0xffff,
    MINUTE = 60,
    HOUR = 60 * MINUTE,
};

static bool has(const struct tpm_chip *chip, uint32_t ability)
{
    return (chip->abilities & ability) != 0;
}

static uint32_t rsa_ability(size_t bits)
{
    return bits >= 1024 && bits <= 4096 && bits % 1024 == 0
               ? (uint32_t)TPM_HAS_RSA_1024 << (bits / 1024 - 1)
               : 0;
}

static uint32_t aes_ability(size_t key_size)
{
    return key_size >= 16 && key_size <= 32 && key_size % 8 == 0
               ? (uint32_t)TPM_HAS_AES_128 << (key_size / 8 - 2)
               : 0;
}

static const uint32_t curve_abilities[] = {
    [CURVE_P256] = TPM_HAS_P256, [CURVE_P384] = TPM_HAS_P384, [CURVE_P521] = TPM_HAS_P521};

static const uint32_t hash_abilities[] = {[HASH_SHA1] = TPM_HAS_SHA1,
                                          [HASH_SHA256] = TPM_HAS_SHA256,
                                          [HASH_SHA384] = TPM_HAS_SHA384,
                                          [HASH_SHA512] = TPM_HAS_SHA512};

bool tpm_chip_has_rsa(const struct tpm_chip *chip, size_t bits)
{
    return has(chip, rsa_ability(bits));
}

bool tpm_chip_has_curve(const struct tpm_chip *chip, enum curve curve)
{
    return has(chip, curve_abilities[curve]);
}

bool tpm_chip_has_aes(const struct tpm_chip *chip, size_t key_size)
{
    return has(chip, aes_ability(key_size));
}

bool tpm_chip_has_hash(const struct tpm_chip *chip, enum hash hash)
{
    return has(chip, hash_abilities[hash]);
}

static CK_RV ask(struct tpm_job *job, TPM2_CAP capability, uint32_t first, uint32_t most,
                 TPMU_CAPABILITIES *out)
{
    TPMS_CAPABILITY_DATA answer = {0};
    TRY(command_send(job, &(struct command){.purpose = "say what it can do"},
                     Tss2_Sys_GetCapability_Prepare(job->sys, capability, first, most)));
    TRY(command_check(job, Tss2_Sys_GetCapability_Complete(job->sys, NULL, &answer)));
    if (answer.capability != capability)
        return command_bad_reply(job);
    *out = answer.data;
    return CKR_OK;
}

static uint32_t property(const TPMU_CAPABILITIES *answer, TPM2_PT wanted)
{
    for (uint32_t i = 0; i < answer->tpmProperties.count; i++)
        if (answer->tpmProperties.tpmProperty[i].property == wanted)
            return answer->tpmProperties.tpmProperty[i].value;
    return 0;
}

struct lists {
    TPMU_CAPABILITIES algorithms;
    TPMU_CAPABILITIES commands;
};

static bool lists_algorithm(const struct lists *lists, TPM2_ALG_ID wanted)
{
    const TPML_ALG_PROPERTY *list = &lists->algorithms.algorithms;
    for (uint32_t i = 0; i < list->count; i++)
        if (list->algProperties[i].alg == wanted)
            return true;
    return false;
}

static bool lists_command(const struct lists *lists, TPM2_CC wanted)
{
    const TPML_CCA *list = &lists->commands.command;
    for (uint32_t i = 0; i < list->count; i++)
        if ((list->commandAttributes[i] & (TPMA_CC_COMMANDINDEX_MASK | TPMA_CC_V)) == wanted)
            return true;
    return false;
}

static CK_RV test(struct tpm_job *job, const TPMT_PUBLIC_PARMS *kind, uint32_t ability,
                  struct tpm_chip *chip)
{
    const CK_RV rv = command_send(job, &(struct command){.purpose = "offer a size of key"},
                                  Tss2_Sys_TestParms_Prepare(job->sys, kind));
    if (rv == CKR_OK)
        chip->abilities |= ability;
    else if (!command_refused(job))
        return rv;
    failure_forget();
    return CKR_OK;
}

static CK_RV probe_rsa(struct tpm_job *job, struct tpm_chip *chip)
{
    /* Every TPM with RSA has this size, even one on which TestParms always fails. */
    chip->abilities |= TPM_HAS_RSA_2048;
    for (uint16_t bits = 1024; bits <= 4096; bits += 1024) {
        const TPMT_PUBLIC_PARMS kind = {
            TPM2_ALG_RSA,
            {.rsaDetail = {{.algorithm = TPM2_ALG_NULL}, {.scheme = TPM2_ALG_NULL}, bits, 0}}};
        if (bits != 2048)
            TRY(test(job, &kind, rsa_ability(bits), chip));
    }
    return CKR_OK;
}

static CK_RV probe_aes(struct tpm_job *job, struct tpm_chip *chip)
{
    for (uint16_t bits = 128; bits <= 256; bits += 64) {
        const TPMT_PUBLIC_PARMS kind = {
            TPM2_ALG_SYMCIPHER,
            {.symDetail.sym = {TPM2_ALG_AES, {.aes = bits}, {.aes = TPM2_ALG_CBC}}}};
        TRY(test(job, &kind, aes_ability(bits / 8U), chip));
    }
    return CKR_OK;
}

static CK_RV probe_curves(struct tpm_job *job, const struct lists *lists, struct tpm_chip *chip)
{
    TPMU_CAPABILITIES answer = {0};
    TRY(ask(job, TPM2_CAP_ECC_CURVES, 0, TPM2_MAX_ECC_CURVES, &answer));
    for (uint32_t i = 0; i < answer.eccCurves.count; i++)
        chip->abilities |= curve_abilities[curve_from_tpm(answer.eccCurves.eccCurves[i])];
    /* A chip signs no digest longer than its longest hash, so a larger curve would be useless. */
    if (!has(chip, TPM_HAS_SHA512))
        chip->abilities &= ~(uint32_t)TPM_HAS_P521;
    if (!has(chip, TPM_HAS_SHA384 | TPM_HAS_SHA512))
        chip->abilities &= ~(uint32_t)TPM_HAS_P384;
    if (lists_command(lists, TPM2_CC_ECDH_ZGen))
        chip->abilities |= TPM_HAS_ECDH;
    return CKR_OK;
}

static uint32_t lacking_commands(const struct lists *lists)
{
    static const struct {
        TPM2_CC command;
        enum tpm_ability lack;
    } optional[] = {
        {TPM2_CC_PolicyTicket, TPM_LACKS_POLICY_TICKET},
        {TPM2_CC_PolicyAuthorize, TPM_LACKS_POLICY_AUTHORIZE},
        {TPM2_CC_PolicyDuplicationSelect, TPM_LACKS_DUPLICATION_SELECT},
    };
    uint32_t lacks = 0;
    for (size_t i = 0; i < LENGTH(optional); i++)
        if (!lists_command(lists, optional[i].command))
            lacks |= optional[i].lack;
    return lacks;
}

static CK_RV probe_job(struct tpm_job *job, void *context)
{
    struct tpm_chip *chip = context;
    TPMU_CAPABILITIES fixed = {0};
    struct lists lists = {0};
    TRY(ask(job, TPM2_CAP_TPM_PROPERTIES, TPM2_PT_FIXED, 32, &fixed));
    TRY(ask(job, TPM2_CAP_ALGS, 0, TPM2_MAX_CAP_ALGS, &lists.algorithms));
    TRY(ask(job, TPM2_CAP_COMMANDS, TPM2_CC_FIRST, TPM2_MAX_CAP_CC, &lists.commands));
    *chip = (struct tpm_chip){
        .abilities = property(&fixed, TPM2_PT_CONTEXT_GAP_MAX) >= WIDE_GAP ? TPM_HAS_WIDE_GAP : 0,
        .manufacturer = property(&fixed, TPM2_PT_MANUFACTURER),
        .firmware = (uint64_t)property(&fixed, TPM2_PT_FIRMWARE_VERSION_1) << 32 |
                    property(&fixed, TPM2_PT_FIRMWARE_VERSION_2),
    };
    for (uint32_t i = 0; i < lists.algorithms.algorithms.count; i++)
        chip->abilities |=
            hash_abilities[hash_from_tpm(lists.algorithms.algorithms.algProperties[i].alg)];
    chip->abilities |= lacking_commands(&lists);
    if (lists_command(&lists, TPM2_CC_HMAC) && lists_command(&lists, TPM2_CC_HMAC_Start))
        chip->abilities |= TPM_HAS_HMAC;
    if (lists_algorithm(&lists, TPM2_ALG_RSA))
        TRY(probe_rsa(job, chip));
    if (lists_algorithm(&lists, TPM2_ALG_ECC))
        TRY(probe_curves(job, &lists, chip));
    /* The older EncryptDecrypt cannot take its data encrypted, so it does not count. */
    if (lists_command(&lists, TPM2_CC_EncryptDecrypt2) && lists_algorithm(&lists, TPM2_ALG_ECB) &&
        lists_algorithm(&lists, TPM2_ALG_CBC))
        TRY(probe_aes(job, chip));
    return CKR_OK;
}

CK_RV tpm_probe(struct tpm *tpm, struct tpm_chip *chip)
{
    return tpm_run_bare(tpm, probe_job, chip);
}

static CK_RV lockout_job(struct tpm_job *job, void *context)
{
    struct tpm_lockout *out = context;
    TPMU_CAPABILITIES state = {0};
    TRY(ask(job, TPM2_CAP_TPM_PROPERTIES, TPM2_PT_VAR, 32, &state));
    *out = (struct tpm_lockout){
        .failures = property(&state, TPM2_PT_LOCKOUT_COUNTER),
        .limit = property(&state, TPM2_PT_MAX_AUTH_FAIL),
        .seconds_to_forgive_one = property(&state, TPM2_PT_LOCKOUT_INTERVAL),
        .has_password = property(&state, TPM2_PT_PERMANENT) & TPMA_PERMANENT_LOCKOUTAUTHSET,
        .owner_has_password = property(&state, TPM2_PT_PERMANENT) & TPMA_PERMANENT_OWNERAUTHSET,
        .storage_is_off = !(property(&state, TPM2_PT_STARTUP_CLEAR) & TPMA_STARTUP_CLEAR_SHENABLE),
    };
    return CKR_OK;
}

CK_RV tpm_read_lockout(struct tpm *tpm, struct tpm_lockout *out)
{
    return tpm_run_bare(tpm, lockout_job, out);
}

/* Rounded up. The TPM does not say how far it is into the present interval. */
static void describe_wait(const struct tpm_lockout *lockout, char *out, size_t capacity)
{
    const uint64_t excess =
        lockout->failures > lockout->limit ? lockout->failures - lockout->limit : 0;
    const uint64_t seconds = (excess + 1) * lockout->seconds_to_forgive_one;
    const uint64_t unit = seconds >= UINT64_C(2) * HOUR ? HOUR : seconds > MINUTE ? MINUTE : 1;
    const char *name = unit == HOUR ? "hour" : unit == MINUTE ? "minute" : "second";
    if (lockout->limit == 0 || seconds == 0)
        snprintf(out, capacity, "this TPM is set so that no wait ends the lockout");
    else
        snprintf(out, capacity,
                 "leave the computer on and awake for up to %" PRIu64 " %s%s to get one more try",
                 (seconds + unit - 1) / unit, name, seconds == 1 ? "" : "s");
}

struct lockout_advice tpm_lockout_advice(struct tpm *tpm)
{
    struct lockout_advice advice = {"`holdfast doctor` says how long the TPM's lockout lasts"};
    struct tpm_lockout lockout;
    if (tpm_read_lockout(tpm, &lockout) != CKR_OK) {
        failure_forget();
        return advice;
    }
    char wait[96];
    describe_wait(&lockout, wait, sizeof wait);
    snprintf(advice.text, sizeof advice.text, "%s. %s", wait,
             lockout.has_password
                 ? "The TPM has a lockout password, as Windows sets one. Do not guess it: a wrong "
                   "one bars the right one too, on some chips for a day"
                 : "`holdfast lockout reset` ends the lockout at once");
    return advice;
}
