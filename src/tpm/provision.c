/* Readying a TPM for a new token. */
#include "tpm/key.h"
#include "tpm/parent.h"
#include "tpm/session.h"

#define STORAGE_ROOT_KEY UINT32_C(0x81000001)
/* For a TPM where that key is RSA, has a password, is under the lockout, or starts no session. */
#define SPARE_ROOT_KEY UINT32_C(0x81008466)

enum {
    STORAGE_KEY = TPMA_OBJECT_FIXEDTPM | TPMA_OBJECT_RESTRICTED | TPMA_OBJECT_DECRYPT |
                  TPMA_OBJECT_USERWITHAUTH,
};

static TPM2B_PUBLIC root_template(const struct tpm_chip *chip)
{
    const TPMT_SYM_DEF_OBJECT cipher = {TPM2_ALG_AES, {.aes = 128}, {.aes = TPM2_ALG_CFB}};
    TPMT_PUBLIC area = {
        .type = TPM2_ALG_ECC,
        .nameAlg = TPM2_ALG_SHA256,
        .objectAttributes = STORAGE_KEY | TPMA_OBJECT_FIXEDPARENT |
                            TPMA_OBJECT_SENSITIVEDATAORIGIN | TPMA_OBJECT_NODA,
        .parameters.eccDetail = {cipher,
                                 {.scheme = TPM2_ALG_NULL},
                                 TPM2_ECC_NIST_P256,
                                 {.scheme = TPM2_ALG_NULL}},
    };
    if (!tpm_chip_has_curve(chip, CURVE_P256)) {
        area.type = TPM2_ALG_RSA;
        area.parameters.rsaDetail = (TPMS_RSA_PARMS){cipher, {.scheme = TPM2_ALG_NULL}, 2048, 0};
    }
    return (TPM2B_PUBLIC){.publicArea = area};
}

static CK_RV make_root(struct tpm_job *job, struct tpm_parent *parent)
{
    const TPM2B_PUBLIC template = root_template(&job->tpm->chip);
    const struct entity owner = entity_of_handle(TPM2_RH_OWNER);
    struct entity made;
    CK_RV rv = job_create_primary(job, owner.handle, &template, &made, &parent->public_area);
    if (command_failed_with(job, TPM2_RC_BAD_AUTH))
        return FAIL(CKR_FUNCTION_FAILED,
                    "the TPM has no storage key, and its owner has a password; make the key with "
                    "`tpm2_createprimary` and put it at 0x%08x with `tpm2_evictcontrol`",
                    parent->handle);
    TRY(rv);
    if (job->connection->rehearsing) {
        parent->handle = 0;
        return CKR_OK;
    }
    const struct command command = {.purpose = "keep its storage key",
                                    {WITH_NO_PASSWORD(&owner), NAMED(&made)}};
    rv = command_send(
        job, &command,
        Tss2_Sys_EvictControl_Prepare(job->sys, owner.handle, made.handle, parent->handle));
    if (!command_failed_with(job, TPM2_RC_NV_SPACE))
        return rv;
    /* With no room to keep it, each process makes it anew. */
    failure_forget();
    parent->handle = 0;
    return CKR_OK;
}

static CK_RV check_storage_key(const struct tpm_parent *parent)
{
    TPM2B_PUBLIC area;
    struct public_key key;
    if (public_area_read(&parent->public_area, &area) != CKR_OK ||
        (area.publicArea.objectAttributes & STORAGE_KEY) != STORAGE_KEY ||
        tpm_public_key(&parent->public_area, &key) != CKR_OK)
        return FAIL(CKR_FUNCTION_FAILED,
                    "the TPM's handle 0x%08x, which is set aside for its storage key, holds "
                    "something else; move that with `tpm2_evictcontrol`",
                    parent->handle);
    return CKR_OK;
}

/* A TPM checks the password before it looks at what it is to load, which here is nothing. */
static CK_RV has_password(struct tpm_job *job, const struct tpm_parent *parent, bool *has)
{
    const TPM2B_PUBLIC nothing = root_template(&job->tpm->chip);
    const struct entity root = entity_of_handle(parent->handle);
    const struct command command = {.purpose = "use its storage key", {WITH_NO_PASSWORD(&root)}};
    const CK_RV rv = command_send(
        job, &command, Tss2_Sys_Load_Prepare(job->sys, root.handle, &(TPM2B_PRIVATE){0}, &nothing));
    *has =
        command_failed_with(job, TPM2_RC_AUTH_FAIL) || command_failed_with(job, TPM2_RC_BAD_AUTH);
    if (!command_refused(job))
        return rv;
    failure_forget();
    return CKR_OK;
}

/* Under such a key a lockout would stop all others, and each power cut would bring one nearer. */
static bool is_under_lockout(const struct tpm_parent *parent)
{
    TPM2B_PUBLIC area;
    return public_area_read(&parent->public_area, &area) == CKR_OK &&
           !(area.publicArea.objectAttributes & TPMA_OBJECT_NODA);
}

/* Seen with a key that Windows had left, on a chip where a new key of the same kind works. */
static CK_RV refuses_sessions(struct tpm_job *job, bool *refuses)
{
    const CK_RV rv = job_start_hmac(job);
    *refuses = rv != CKR_OK && command_refused(job);
    if (!*refuses)
        return rv;
    failure_forget();
    return CKR_OK;
}

/* A chip takes up to thirty times as long to start a session with RSA as with P-256. */
static bool is_needlessly_rsa(const struct tpm_job *job, const struct tpm_parent *parent)
{
    struct public_key key;
    return tpm_chip_has_curve(&job->tpm->chip, CURVE_P256) &&
           tpm_public_key(&parent->public_area, &key) == CKR_OK && key.type == CKK_RSA;
}

static CK_RV keep_or_pass_over(struct tpm_job *job, struct tpm_parent *parent)
{
    struct tpm_parent spare = {.handle = SPARE_ROOT_KEY};
    bool locked = false;
    bool refuses = false;
    if (is_under_lockout(parent) || is_needlessly_rsa(job, parent)) {
        const CK_RV rv = make_root(job, &spare);
        /* Making the spare anew in each process would cost more than RSA does. */
        const bool is_better =
            is_under_lockout(parent) || (rv == CKR_OK ? spare.handle != 0 : !command_refused(job));
        if (is_better && !command_failed_with(job, TPM2_RC_BAD_AUTH)) {
            *parent = spare;
            return rv;
        }
        failure_forget();
        job_drop_temporary(job, job->temporaries[0]);
    }
    TRY(has_password(job, parent, &locked));
    if (!locked)
        TRY(refuses_sessions(job, &refuses));
    if (!locked && !refuses)
        return CKR_OK;
    *parent = (struct tpm_parent){.handle = SPARE_ROOT_KEY};
    const CK_RV rv = make_root(job, parent);
    if (command_failed_with(job, TPM2_RC_BAD_AUTH))
        return FAIL(rv,
                    "the TPM's storage key %s, and the owner's password prevents making another; "
                    "make one with `tpm2_createprimary -P PASSWORD` and put it at 0x%08x with "
                    "`tpm2_evictcontrol`. Leave the first, which BitLocker may need",
                    locked ? "has a password" : "refuses encrypted sessions", parent->handle);
    return rv;
}

/* The spare is looked for first, so that all tokens share it. */
static CK_RV find_root(struct tpm_job *job, struct tpm_parent *parent)
{
    *parent = (struct tpm_parent){.handle = SPARE_ROOT_KEY};
    TRY(job_read_public(job, parent->handle, &parent->public_area));
    if (parent->public_area.size == 0) {
        parent->handle = STORAGE_ROOT_KEY;
        TRY(job_read_public(job, parent->handle, &parent->public_area));
    }
    return parent->public_area.size > 0 ? check_storage_key(parent) : CKR_OK;
}

/* A real token may have to make do with such a key, but a rehearsal must not use it. */
static CK_RV pass_over_lockout(struct tpm_job *job, struct tpm_parent *parent)
{
    const CK_RV rv = make_root(job, parent);
    if (command_failed_with(job, TPM2_RC_BAD_AUTH))
        return FAIL(CKR_FUNCTION_NOT_SUPPORTED,
                    "the storage key is under the TPM-wide lockout, which this test does not risk, "
                    "and the owner's password prevents making another; `holdfast keygen` can "
                    "still use that key");
    return rv;
}

static CK_RV root_job(struct tpm_job *job, UNUSED void *unused)
{
    struct tpm_parent *parent = &job->tpm->parent;
    TRY(find_root(job, parent));
    if (parent->public_area.size == 0)
        TRY(make_root(job, parent));
    else if (job->connection->rehearsing && is_under_lockout(parent))
        TRY(pass_over_lockout(job, parent));
    else if (parent->handle == STORAGE_ROOT_KEY)
        TRY(keep_or_pass_over(job, parent));
    return check_storage_key(parent);
}

struct inspection {
    bool has_token;
    enum tpm_root_state *state;
};

static CK_RV inspect_job(struct tpm_job *job, void *context)
{
    const struct inspection *work = context;
    struct tpm_parent *parent = &job->tpm->parent;
    bool unfit = false;
    if (!work->has_token) {
        TRY(find_root(job, parent));
        /* Even to try the empty password would count toward the lockout. */
        unfit = parent->public_area.size == 0 || is_under_lockout(parent);
        if (!unfit)
            TRY(has_password(job, parent, &unfit));
    }
    *work->state = TPM_ROOT_UNTRIED;
    if (unfit)
        return CKR_OK;
    TRY(refuses_sessions(job, &unfit));
    *work->state = unfit ? TPM_ROOT_REFUSES_SESSIONS : TPM_ROOT_WORKS;
    return CKR_OK;
}

CK_RV tpm_inspect_root(struct tpm *tpm, enum tpm_root_state *state)
{
    const bool has_token = tpm->parent.public_area.size > 0;
    if (!has_token)
        TRY(tpm_probe(tpm, &tpm->chip));
    return tpm_run_bare(tpm, inspect_job, &(struct inspection){has_token, state});
}

bool tpm_parent_is_spare(const struct tpm_parent *parent)
{
    return parent->handle == SPARE_ROOT_KEY;
}

/* Chips list commands that they then refuse, and keys made for such a command would be useless. */
static CK_RV try_secret_key(struct tpm *tpm, enum tpm_type type, size_t size)
{
    uint8_t zeros[SECRET_SIZE] = {0};
    uint8_t iv[AES_BLOCK] = {0};
    struct digest digest;
    struct tpm_blob blob;
    const struct tpm_key key = {.blob = &blob};
    TRY(tpm_import_secret(tpm, type, view_of(zeros, size), &key.auth, &blob));
    if (type == TPM_TYPE_HMAC)
        return tpm_hmac_finish(tpm, &key, HASH_SHA256, NO_BYTES, ARRAY_VIEW(zeros), &digest);
    TRY(tpm_aes(tpm, &key, ENCRYPT, NULL, ARRAY_VIEW(zeros), zeros));
    return tpm_aes(tpm, &key, DECRYPT, iv, ARRAY_VIEW(zeros), zeros);
}

static CK_RV confirm(struct tpm *tpm, enum tpm_type type, size_t size, uint32_t abilities)
{
    if (!(tpm->chip.abilities & abilities))
        return CKR_OK;
    CK_RV rv = try_secret_key(tpm, type, size);
    /* The verdict lasts as long as the token, so a passing fault must not decide it. */
    if (rv == CKR_DEVICE_ERROR)
        rv = try_secret_key(tpm, type, size);
    if (rv != CKR_DEVICE_ERROR && rv != CKR_KEY_SIZE_RANGE)
        return rv;
    failure_forget();
    tpm->chip.abilities &= ~abilities;
    return CKR_OK;
}

/* A chip that will not take the trial's key is given the benefit of the doubt. */
static CK_RV confirm_rsa(struct tpm *tpm)
{
    uint32_t lacks = 0;
    CK_RV rv = tpm_probe_rsa(tpm, &lacks);
    if (rv == CKR_DEVICE_ERROR)
        rv = tpm_probe_rsa(tpm, &lacks);
    if (rv != CKR_OK && rv != CKR_DEVICE_ERROR && rv != CKR_KEY_SIZE_RANGE)
        return rv;
    failure_forget();
    tpm->chip.abilities |= lacks;
    return CKR_OK;
}

/* The kernel would swap the last key that was tried around every command to come. */
static CK_RV unload_job(struct tpm_job *job, UNUSED void *unused)
{
    connection_flush(job->connection, &job->connection->key.handle);
    return CKR_OK;
}

CK_RV tpm_provision(struct tpm *tpm, struct tpm_parent *parent, struct tpm_chip *chip)
{
    TRY(tpm_probe(tpm, &tpm->chip));
    TRY(tpm_run_bare(tpm, root_job, NULL));
    TRY(confirm(tpm, TPM_TYPE_HMAC, SECRET_SIZE, TPM_HAS_HMAC));
    TRY(confirm(tpm, TPM_TYPE_AES, tpm_chip_has_aes(&tpm->chip, 32) ? 32 : 16,
                TPM_HAS_AES_128 | TPM_HAS_AES_192 | TPM_HAS_AES_256));
    TRY(confirm_rsa(tpm));
    TRY(tpm_run_bare(tpm, unload_job, NULL));
    *parent = tpm->parent;
    *chip = tpm->chip;
    return CKR_OK;
}
