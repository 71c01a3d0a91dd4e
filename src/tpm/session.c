#include "tpm/session.h"

#include "tpm/parent.h"

/* A slot that the TPM gives out again was emptied by a reset, and is no longer a proof's. */
static void forget_lost_proofs(struct link *link, TPM2_HANDLE handle)
{
    for (struct tpm_proof *proof = link->proofs; proof; proof = proof->next)
        if (((proof->session.handle ^ handle) & TPM2_HR_HANDLE_MASK) == 0)
            wipe(&proof->session, sizeof proof->session);
}

static CK_RV start(struct call *call, TPM2_SE type, struct tpm_session *session)
{
    static const TPMT_SYM_DEF cipher = {TPM2_ALG_AES, {.aes = 128}, {.aes = TPM2_ALG_CFB}};
    const struct entity unbound = entity_of_handle(TPM2_RH_NULL);
    struct entity parent;
    AUTO(digest) salt = {0};
    TPM2B_ENCRYPTED_SECRET encrypted;
    link_end_session(call->link, session);
    TRY(call_parent(call, NULL, &parent));
    TRY(session_make_salt(&call->tpm->parent.public_area, &salt, &encrypted));
    TRY(session_renew_nonce(session));

    const struct command command = {"start a session",
                                    {NAMED(&parent), NAMED(&unbound)},
                                    .secret_out = true,
                                    .handle_out = true};
    TRY(call_send(call, &command,
                  Tss2_Sys_StartAuthSession_Prepare(call->sys, parent.handle, unbound.handle,
                                                    &session->ours, &encrypted, type, &cipher,
                                                    TPM2_ALG_SHA256)));
    TPM2_HANDLE handle = 0;
    TRY(call_check(call, Tss2_Sys_StartAuthSession_Complete(call->sys, &handle, &session->theirs)));
    if (handle >> TPM2_HR_SHIFT !=
        (type == TPM2_SE_HMAC ? TPM2_HT_HMAC_SESSION : TPM2_HT_POLICY_SESSION))
        return call_bad_reply(call);
    forget_lost_proofs(call->link, handle);
    session->handle = handle;
    const CK_RV rv = session_derive_key(session, &salt);
    if (rv != CKR_OK)
        link_end_session(call->link, session);
    return rv;
}

CK_RV call_start_hmac(struct call *call)
{
    struct link *link = call->link;
    const struct tpm_public *parent = &call->tpm->parent.public_area;
    if (link->session.handle == 0 || !view_equal(VIEW(link->salted_to), VIEW(*parent))) {
        TRY(start(call, TPM2_SE_HMAC, &link->session));
        link->salted_to = *parent;
    }
    call->hmac = &link->session;
    return CKR_OK;
}

CK_RV call_start_policy(struct call *call)
{
    return start(call, TPM2_SE_POLICY, &call->policy);
}

CK_RV policy_secret(struct call *call, const struct entity *entity, const struct tpm_auth *auth)
{
    const struct entity session = entity_of_handle(call->policy.handle);
    const struct command command = {.purpose = "check a PIN or a secret",
                                    {WITH_SESSION(entity, call->hmac, auth), NAMED(&session)}};
    /* The nonce ties the proof to this very session, and not to another with the same handle. */
    return call_send(call, &command,
                     Tss2_Sys_PolicySecret_Prepare(call->sys, entity->handle, session.handle,
                                                   &call->policy.theirs, NULL, NULL, 0));
}

static CK_RV policy_step(struct call *call, TSS2_RC prepared)
{
    return call_send(call, &(struct command){.purpose = "follow a policy"}, prepared);
}

CK_RV policy_auth_value(struct call *call)
{
    return policy_step(call, Tss2_Sys_PolicyAuthValue_Prepare(call->sys, call->policy.handle));
}

CK_RV policy_command_code(struct call *call, TPM2_CC code)
{
    return policy_step(call,
                       Tss2_Sys_PolicyCommandCode_Prepare(call->sys, call->policy.handle, code));
}

CK_RV policy_or(struct call *call, const TPML_DIGEST *branches)
{
    return policy_step(call, Tss2_Sys_PolicyOR_Prepare(call->sys, call->policy.handle, branches));
}

static CK_RV extend(TPM2B_DIGEST *policy, TPM2_CC step, struct view argument)
{
    uint8_t code[sizeof step];
    struct digest digest;
    write_big_endian(code, sizeof code, step);
    TRY(hash_parts(HASH_SHA256, PARTS(TPM2B_VIEW(*policy), ARRAY_VIEW(code), argument), &digest));
    TPM2B_SET(*policy, VIEW(digest));
    return CKR_OK;
}

CK_RV digest_secret(const struct tpm_name *name, TPM2B_DIGEST *policy)
{
    struct digest with_empty_reference;
    *policy = (TPM2B_DIGEST){.size = TPM2_SHA256_DIGEST_SIZE};
    TRY(extend(policy, TPM2_CC_PolicySecret, VIEW(*name)));
    TRY(hash_parts(HASH_SHA256, PARTS(TPM2B_VIEW(*policy)), &with_empty_reference));
    TPM2B_SET(*policy, VIEW(with_empty_reference));
    return CKR_OK;
}

CK_RV digest_auth_value(TPM2B_DIGEST *policy)
{
    return extend(policy, TPM2_CC_PolicyAuthValue, NO_BYTES);
}

CK_RV digest_command_code(TPM2_CC code, TPM2B_DIGEST *policy)
{
    uint8_t argument[sizeof code];
    write_big_endian(argument, sizeof argument, code);
    return extend(policy, TPM2_CC_PolicyCommandCode, ARRAY_VIEW(argument));
}

CK_RV digest_or(const TPML_DIGEST *branches, TPM2B_DIGEST *policy)
{
    AUTO(bytes) all = {0};
    for (uint32_t i = 0; i < branches->count; i++)
        TRY(bytes_append(&all, TPM2B_VIEW(branches->digests[i])));
    *policy = (TPM2B_DIGEST){.size = TPM2_SHA256_DIGEST_SIZE};
    return extend(policy, TPM2_CC_PolicyOR, VIEW(all));
}
