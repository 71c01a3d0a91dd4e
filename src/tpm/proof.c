#include "tpm/proof.h"

#include <stdlib.h>

#include "tpm/guard.h"
#include "tpm/parent.h"

/* A proof that cannot be parked is lost, which must not cost the newer one its PIN. */
static void park_others(struct call *call)
{
    for (struct tpm_proof *proof = call->link->proofs; proof; proof = proof->next) {
        if (proof->session.handle == 0 || proof->parked)
            continue;
        proof->parked = call_save_context(call, proof->session.handle, &proof->context) == CKR_OK;
        if (!proof->parked)
            link_end_session(call->link, &proof->session);
    }
}

CK_RV proof_from_policy(struct call *call, struct tpm_proof **out)
{
    struct tpm_proof *proof = calloc(1, sizeof *proof);
    if (!proof)
        return CKR_HOST_MEMORY;
    park_others(call);
    proof->link = call->link;
    proof->session = call->policy;
    wipe(&call->policy, sizeof call->policy);
    proof->next = call->link->proofs;
    call->link->proofs = proof;
    *out = proof;
    return CKR_OK;
}

CK_RV proof_check_unspent(const struct call *call, const struct tpm_proof *proof)
{
    if (proof->link != call->link || proof->spent)
        return FAIL(CKR_USER_NOT_LOGGED_IN, "the proof of the PIN is spent; give the PIN again");
    return CKR_OK;
}

CK_RV proof_session(struct call *call, struct tpm_proof *proof, struct tpm_session **out)
{
    TRY(proof_check_unspent(call, proof));
    if (proof->session.handle == 0)
        return FAIL(CKR_DEVICE_ERROR,
                    "the proof of the PIN was lost when the TPM was reset or failed; try again");
    if (proof->parked) {
        TRY(call_load_context(call, &proof->context, &proof->session.handle));
        proof->parked = false;
    }
    *out = &proof->session;
    return CKR_OK;
}

void proof_spend(struct tpm_proof *proof)
{
    LOCK(&proof->link->mutex);
    link_end_session(proof->link, &proof->session);
    proof->spent = true;
}

void tpm_proof_free(struct tpm_proof *proof)
{
    if (!proof)
        return;
    proof_spend(proof);
    LOCK(&proof->link->mutex);
    struct tpm_proof **place = &proof->link->proofs;
    while (*place != proof)
        place = &(*place)->next;
    *place = proof->next;
    free(proof);
}
