#include "tpm/authorization/pin_index.h"

#include "crypto/random.h"
#include "tpm/parent.h"
#include "tpm/policy.h"
#include "tpm/session.h"

enum index_state {
    INDEX_ABSENT,
    INDEX_FOREIGN,
    INDEX_BLANK, /* ours but never written, so no PIN passes; anyone could have defined it */
    INDEX_ARMED,
};

/* Never add PolicyAuthValue to a branch: the TPM would not hold that path to the limit. */
static CK_RV admin_branches(const struct tpm_public *admin, TPML_DIGEST *out)
{
    struct tpm_name name;
    TRY(tpm_public_name(admin, &name));
    out->digests[0] = (TPM2B_DIGEST)EMPTY_POLICY;
    TRY(digest_secret(&name, &out->digests[0]));
    out->digests[1] = out->digests[0];
    out->count = 2;
    TRY(digest_command_code(TPM2_CC_NV_Write, &out->digests[0]));
    return digest_command_code(TPM2_CC_NV_ChangeAuth, &out->digests[1]);
}

static CK_RV describe(uint32_t index, const struct tpm_public *admin, TPMS_NV_PUBLIC *out)
{
    TPML_DIGEST branches;
    *out = (TPMS_NV_PUBLIC){
        .nvIndex = index,
        .nameAlg = TPM2_ALG_SHA256,
        .attributes = PIN_INDEX_ATTRIBUTES,
        .dataSize = PIN_COUNTER_SIZE,
    };
    TRY(admin_branches(admin, &branches));
    return digest_or(&branches, &out->authPolicy);
}

static CK_RV entity_in_state(uint32_t index, const struct tpm_public *admin, enum index_state state,
                             struct entity *out)
{
    TPMS_NV_PUBLIC area;
    uint8_t marshalled[sizeof area];
    size_t size = 0;
    TRY(describe(index, admin, &area));
    if (state == INDEX_ARMED)
        area.attributes |= TPMA_NV_WRITTEN;
    if (Tss2_MU_TPMS_NV_PUBLIC_Marshal(&area, marshalled, sizeof marshalled, &size) !=
        TSS2_RC_SUCCESS)
        return FAIL(CKR_STORE_DAMAGED, "the token's record of its PIN index is damaged");
    out->handle = index;
    return name_of(area.nameAlg, view_of(marshalled, size), &out->name);
}

CK_RV pin_index_entity(const struct tpm_guard *guard, struct entity *out)
{
    return entity_in_state(guard->index, &guard->admin.public_area, INDEX_ARMED, out);
}

/* Leaves `name` empty if there is no such index. */
static CK_RV read_name(struct tpm_job *job, uint32_t index, TPM2B_NAME *name)
{
    const CK_RV rv = command_send(job, &(struct command){.purpose = "show an NV index"},
                                  Tss2_Sys_NV_ReadPublic_Prepare(job->sys, index));
    *name = (TPM2B_NAME){0};
    if (command_failed_with(job, TPM2_RC_HANDLE)) {
        failure_forget();
        return CKR_OK;
    }
    TRY(rv);
    return command_check(job, Tss2_Sys_NV_ReadPublic_Complete(job->sys, NULL, name));
}

static CK_RV read_state(struct tpm_job *job, uint32_t index, const struct tpm_public *admin,
                        enum index_state *out)
{
    TPM2B_NAME name;
    TRY(read_name(job, index, &name));
    *out = name.size == 0 ? INDEX_ABSENT : INDEX_FOREIGN;
    for (enum index_state state = INDEX_BLANK; state <= INDEX_ARMED; state++) {
        struct entity ours;
        TRY(entity_in_state(index, admin, state, &ours));
        if (view_equal(VIEW(ours.name), view_of(name.name, name.size)))
            *out = state;
    }
    return CKR_OK;
}

static CK_RV check_armed(struct tpm_job *job, const struct tpm_guard *guard)
{
    enum index_state state;
    TRY(read_state(job, guard->index, &guard->admin.public_area, &state));
    if (state == INDEX_ARMED)
        return CKR_OK;
    /* A cleared TPM has lost the index too, and has another remedy. */
    TRY(job_check_parent(job, NULL));
    return FAIL(CKR_USER_PIN_NOT_INITIALIZED,
                "the NV index 0x%08x, which checks the PIN, has been removed from the TPM; no key "
                "is lost: `holdfast pin reset` rebuilds it",
                guard->index);
}

CK_RV pin_index_explain_refusal(struct tpm_job *job, const struct tpm_guard *guard, CK_RV rv)
{
    const bool wrong = command_failed_with(job, TPM2_RC_BAD_AUTH);
    const bool locked = command_failed_with(job, TPM2_RC_AUTH_UNAVAILABLE);
    TRY(check_armed(job, guard));
    if (wrong)
        return FAIL(CKR_PIN_INCORRECT, "wrong PIN");
    if (locked)
        return FAIL(CKR_PIN_LOCKED, "the PIN is locked after too many wrong tries; "
                                    "`holdfast pin reset` unlocks it with the recovery code");
    return rv;
}

CK_RV pin_index_read_failures(struct tpm_job *job, const struct tpm_guard *guard,
                              uint32_t *failures, uint32_t *limit)
{
    const struct entity owner = entity_of_handle(TPM2_RH_OWNER);
    struct entity index;
    TRY(pin_index_entity(guard, &index));
    const struct command command = {.purpose = "count wrong PINs",
                                    {WITH_NO_PASSWORD(&owner), NAMED(&index)}};
    const CK_RV rv = command_send(
        job, &command,
        Tss2_Sys_NV_Read_Prepare(job->sys, owner.handle, index.handle, PIN_COUNTER_SIZE, 0));
    if (command_refused(job)) {
        TRY(check_armed(job, guard));
        return FAIL(CKR_FUNCTION_NOT_SUPPORTED,
                    "the count of wrong PINs cannot be read without the TPM owner's password");
    }
    TRY(rv);
    TPM2B_MAX_NV_BUFFER counter = {0};
    TRY(command_check(job, Tss2_Sys_NV_Read_Complete(job->sys, &counter)));
    if (counter.size != PIN_COUNTER_SIZE)
        return command_bad_reply(job);
    *failures = (uint32_t)read_big_endian(view_of(counter.buffer, 4));
    *limit = (uint32_t)read_big_endian(view_of(counter.buffer + 4, 4));
    return CKR_OK;
}

/* One session serves all the steps, since the TPM resets its policy at each use. */
static CK_RV ready_policy(struct tpm_job *job)
{
    if (job->policy.handle == 0)
        TRY(job_start_policy(job));
    job->policy.reusable = true;
    return CKR_OK;
}

static CK_RV act_as_admin(struct tpm_job *job, const struct pin_index_change *change, TPM2_CC code)
{
    TPML_DIGEST branches;
    TRY(admin_branches(&change->guard->admin.public_area, &branches));
    TRY(ready_policy(job));
    TRY(policy_secret(job, &change->admin, change->admin_auth));
    TRY(policy_command_code(job, code));
    return policy_or(job, &branches);
}

static CK_RV write_counter(struct tpm_job *job, const struct pin_index_change *change,
                           enum index_state state, uint32_t limit)
{
    const struct tpm_guard *guard = change->guard;
    struct entity index;
    TPM2B_MAX_NV_BUFFER counter = {.size = PIN_COUNTER_SIZE};
    write_big_endian(counter.buffer + 4, 4, limit);
    TRY(entity_in_state(guard->index, &guard->admin.public_area, state, &index));
    TRY(act_as_admin(job, change, TPM2_CC_NV_Write));
    const struct command command = {.purpose = "reset the count of wrong PINs",
                                    {WITH_SESSION(&index, &job->policy, NULL), NAMED(&index)}};
    return command_send(
        job, &command,
        Tss2_Sys_NV_Write_Prepare(job->sys, index.handle, index.handle, &counter, 0));
}

CK_RV pin_index_change_pin(struct tpm_job *job, const struct pin_index_change *change)
{
    struct entity index;
    WIPED(TPM2B_AUTH) auth = {0};
    TPM2B_SET(auth, VIEW(*change->pin));
    TRY(pin_index_entity(change->guard, &index));
    TRY(act_as_admin(job, change, TPM2_CC_NV_ChangeAuth));
    const struct command command = {
        "change the PIN", {WITH_SESSION(&index, &job->policy, NULL)}, .secret_in = true};
    return command_send(job, &command,
                        Tss2_Sys_NV_ChangeAuth_Prepare(job->sys, index.handle, &auth));
}

static CK_RV define(struct tpm_job *job, const struct tpm_guard *guard)
{
    const struct entity owner = entity_of_handle(TPM2_RH_OWNER);
    const struct command command = {.purpose = "define an NV index for the PIN",
                                    {WITH_NO_PASSWORD(&owner)}};
    TPM2B_NV_PUBLIC area = {0};
    TRY(describe(guard->index, &guard->admin.public_area, &area.nvPublic));
    return command_send(job, &command,
                        Tss2_Sys_NV_DefineSpace_Prepare(job->sys, owner.handle, NULL, &area));
}

/*
 * Whoever can define an index can put a blank twin, with a PIN of their own, in place of ours at
 * any moment. So a blank one is first written with a limit of zero. That gives it the Name which
 * the later steps are signed for, and it lets no PIN pass until it has been given ours.
 */
static CK_RV take_over(struct tpm_job *job, const struct pin_index_change *change)
{
    const struct tpm_guard *guard = change->guard;
    enum index_state state;
    TRY(read_state(job, guard->index, &guard->admin.public_area, &state));
    if (state == INDEX_FOREIGN)
        return FAIL(CKR_FUNCTION_NOT_SUPPORTED,
                    "another program has taken the NV index 0x%08x, which the token needs; free it "
                    "with `tpm2_nvundefine`",
                    guard->index);
    if (state == INDEX_ABSENT)
        TRY(define(job, guard));
    if (state != INDEX_ARMED)
        TRY(write_counter(job, change, INDEX_BLANK, 0));
    return pin_index_change_pin(job, change);
}

CK_RV pin_index_set_pin(struct tpm_job *job, const struct pin_index_change *change)
{
    TRY(take_over(job, change));
    return write_counter(job, change, INDEX_ARMED, change->guard->limit);
}

static CK_RV expect_proof(struct tpm_job *job, const struct pin_index_change *change,
                          const struct tpm_auth *pin, bool passes)
{
    struct entity index;
    TRY(pin_index_entity(change->guard, &index));
    const CK_RV rv = policy_secret(job, &index, pin);
    if (rv != CKR_OK && !command_refused(job))
        return rv;
    if ((rv == CKR_OK) != passes)
        return FAIL(CKR_FUNCTION_NOT_SUPPORTED, "this TPM does not count wrong PINs correctly");
    failure_forget();
    return CKR_OK;
}

/* Few programs use a PIN index, so a chip has to show that one wrong PIN in one locks it. */
static CK_RV create_and_test(struct tpm_job *job, const struct pin_index_change *change)
{
    const struct tpm_auth wrong = {.size = 1, .data = {1}};
    TRY(take_over(job, change));
    TRY(write_counter(job, change, INDEX_ARMED, 1));
    TRY(expect_proof(job, change, &wrong, false));
    TRY(expect_proof(job, change, change->pin, false));
    TRY(write_counter(job, change, INDEX_ARMED, change->guard->limit));
    return expect_proof(job, change, change->pin, true);
}

CK_RV pin_index_create(struct tpm_job *job, const struct pin_index_change *change)
{
    const CK_RV rv = create_and_test(job, change);
    if (rv == CKR_DEVICE_ERROR && command_refused(job))
        return FAIL(CKR_FUNCTION_NOT_SUPPORTED, "this TPM gives no NV index for the PIN (0x%x)",
                    job->rc);
    return rv;
}

static CK_RV choose_job(struct tpm_job *job, void *context)
{
    uint32_t *index = context;
    TPM2B_NAME name = {.size = 1};
    for (size_t tries = 0; tries < 16 && name.size > 0; tries++) {
        TRY(random_fill(index, sizeof *index));
        *index = FIRST_PIN_INDEX + *index % (LAST_PIN_INDEX - FIRST_PIN_INDEX + 1);
        TRY(read_name(job, *index, &name));
    }
    return CKR_OK;
}

CK_RV tpm_guard_choose_index(struct tpm *tpm, uint32_t *index)
{
    return tpm_run_bare(tpm, choose_job, index);
}

struct release {
    uint32_t index;
    const struct tpm_public *admin;
};

CK_RV pin_index_undefine(struct tpm_job *job, uint32_t index)
{
    const struct entity owner = entity_of_handle(TPM2_RH_OWNER);
    const struct command command = {.purpose = "free the PIN's NV index",
                                    {WITH_NO_PASSWORD(&owner)}};
    return command_send(job, &command,
                        Tss2_Sys_NV_UndefineSpace_Prepare(job->sys, owner.handle, index));
}

static CK_RV free_job(struct tpm_job *job, void *context)
{
    const struct release *work = context;
    enum index_state state;
    TRY(read_state(job, work->index, work->admin, &state));
    if (state == INDEX_ABSENT || state == INDEX_FOREIGN)
        return CKR_OK;
    return pin_index_undefine(job, work->index);
}

CK_RV tpm_guard_free_index(struct tpm *tpm, uint32_t index, const struct tpm_public *admin)
{
    return tpm_run_bare(tpm, free_job, &(struct release){index, admin});
}
