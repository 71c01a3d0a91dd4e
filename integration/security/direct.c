#include "security/direct.h"

#include <tss2/tss2_mu.h>
#include <tss2/tss2_tctildr.h>

#include "support/simulator.h"

static const TPM2_HANDLE storage_key = 0x81000001;

static TSS2_TCTI_CONTEXT *tcti;
static TSS2_SYS_CONTEXT *context;

#define assert_tpm(call) assert_int_equal((call), TSS2_RC_SUCCESS)

TSS2_SYS_CONTEXT *direct(void)
{
    if (context)
        return context;
    TSS2_ABI_VERSION version = TSS2_ABI_VERSION_CURRENT;
    const size_t size = Tss2_Sys_GetContextSize(0);
    context = calloc(1, size);
    assert_non_null(context);
    assert_tpm(Tss2_TctiLdr_Initialize(simulator_bare_tcti(), &tcti));
    assert_tpm(Tss2_Sys_Initialize(context, size, tcti, &version));
    return context;
}

TSS2L_SYS_AUTH_COMMAND direct_sessions(struct authority authority)
{
    TSS2L_SYS_AUTH_COMMAND sessions = {.count = 1};
    sessions.auths[0].sessionHandle = authority.session;
    sessions.auths[0].sessionAttributes = TPMA_SESSION_CONTINUESESSION;
    sessions.auths[0].hmac.size = (uint16_t)authority.secret.size;
    view_copy(sessions.auths[0].hmac.buffer, authority.secret);
    return sessions;
}

TPM2_RC direct_code(TSS2_RC rc)
{
    return rc & TPM2_RC_FMT1 ? rc & ~(TPM2_RC_N_MASK | TPM2_RC_P) : rc;
}

static TPMU_CAPABILITIES capability(TPM2_CAP group, uint32_t first, uint32_t most)
{
    TPMS_CAPABILITY_DATA answer = {0};
    TPMI_YES_NO more = TPM2_NO;
    assert_tpm(Tss2_Sys_GetCapability(direct(), NULL, group, first, most, &more, &answer, NULL));
    return answer.data;
}

static void flush_all(uint32_t type)
{
    const TPML_HANDLE list = capability(TPM2_CAP_HANDLES, type << TPM2_HR_SHIFT, 64).handles;
    for (uint32_t i = 0; i < list.count; i++)
        assert_tpm(Tss2_Sys_FlushContext(direct(), list.handle[i]));
}

void direct_flush(void)
{
    flush_all(TPM2_HT_TRANSIENT);
    flush_all(TPM2_HT_LOADED_SESSION);
    flush_all(TPM2_HT_SAVED_SESSION);
    Tss2_Sys_Finalize(context);
    free(TAKE(context));
    Tss2_TctiLdr_Finalize(&tcti);
}

TPM2_HANDLE direct_load_under(TPM2_HANDLE parent, const struct tpm_blob *blob)
{
    TPM2B_PUBLIC outside = {0};
    TPM2B_PRIVATE inside = {0};
    assert_tpm(Tss2_MU_TPM2B_PUBLIC_Unmarshal(blob->public_area.data, blob->public_area.size, NULL,
                                              &outside));
    assert_tpm(Tss2_MU_TPM2B_PRIVATE_Unmarshal(blob->private_area.data, blob->private_area.size,
                                               NULL, &inside));
    const TSS2L_SYS_AUTH_COMMAND sessions = direct_sessions(PASSWORD(NO_BYTES));
    TPM2_HANDLE handle = 0;
    assert_tpm(Tss2_Sys_Load(direct(), parent, &sessions, &inside, &outside, &handle, NULL, NULL));
    return handle;
}

TPM2_HANDLE direct_load(const struct tpm_blob *blob)
{
    return direct_load_under(storage_key, blob);
}

TPM2_HANDLE direct_start_policy(void)
{
    TPM2_HANDLE session = 0;
    assert_tpm(Tss2_Sys_StartAuthSession(direct(), TPM2_RH_NULL, TPM2_RH_NULL, NULL,
                                         &(TPM2B_NONCE){.size = 16}, NULL, TPM2_SE_POLICY,
                                         &(TPMT_SYM_DEF){.algorithm = TPM2_ALG_NULL},
                                         TPM2_ALG_SHA256, &session, NULL, NULL));
    return session;
}

TPM2_RC direct_policy_secret(TPM2_HANDLE session, TPM2_HANDLE entity, struct view secret)
{
    const TSS2L_SYS_AUTH_COMMAND sessions = direct_sessions(PASSWORD(secret));
    return direct_code(Tss2_Sys_PolicySecret(direct(), entity, session, &sessions, NULL, NULL, NULL,
                                             0, NULL, NULL, NULL));
}

void direct_policy_password(TPM2_HANDLE session)
{
    assert_tpm(Tss2_Sys_PolicyPassword(direct(), session, NULL, NULL));
}

TPM2_RC direct_sign(TPM2_HANDLE key, struct authority authority)
{
    const TSS2L_SYS_AUTH_COMMAND sessions = direct_sessions(authority);
    const TPMT_SIG_SCHEME scheme = {TPM2_ALG_ECDSA, {.ecdsa = {TPM2_ALG_SHA256}}};
    const TPMT_TK_HASHCHECK ticket = {.tag = TPM2_ST_HASHCHECK, .hierarchy = TPM2_RH_NULL};
    TPMT_SIGNATURE signature = {0};
    return direct_code(Tss2_Sys_Sign(direct(), key, &sessions, &(TPM2B_DIGEST){32, {1}}, &scheme,
                                     &ticket, &signature, NULL));
}

TPM2_RC direct_unseal(TPM2_HANDLE object, struct authority authority, struct chunk *out)
{
    const TSS2L_SYS_AUTH_COMMAND sessions = direct_sessions(authority);
    TPM2B_SENSITIVE_DATA content = {0};
    TSS2_RC rc = TPM2_RC_RETRY;
    /* The first use of an object under the lockout is put off, while the TPM notes it. */
    for (int i = 0; i < 2 && rc == TPM2_RC_RETRY; i++)
        rc = Tss2_Sys_Unseal(direct(), object, &sessions, &content, NULL);
    *out = chunk_of(view_of(content.buffer, content.size));
    return direct_code(rc);
}

TPM2_HANDLE direct_guard(const struct tpm_guard *guard)
{
    return guard->kind == GUARD_INDEX ? guard->index : direct_load(&guard->blob);
}

TPM2_HANDLE direct_prove(TPM2_HANDLE guard, struct view pin)
{
    const TPM2_HANDLE session = direct_start_policy();
    assert_tpm(direct_policy_secret(session, guard, pin));
    return session;
}

uint32_t direct_lockout_counter(void)
{
    return capability(TPM2_CAP_TPM_PROPERTIES, TPM2_PT_LOCKOUT_COUNTER, 1)
        .tpmProperties.tpmProperty[0]
        .value;
}
