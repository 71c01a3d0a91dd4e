/* What is inside an attestation's request and its challenge. One input is read as both. */
#include "crypto/endorsement.h"
#include "evidence.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    AUTO(challenge) challenge = {0};
    AUTO(evidence) evidence = {0};
    (void)!challenge_decode(view_of(data, size), &challenge);
    if (evidence_decode(view_of(data, size), &evidence) != CKR_OK)
        return 0;
    enum tpm_pin_rule rule;
    struct endorsement endorsement;
    (void)!tpm_statement_check(&evidence.statement);
    (void)!tpm_pin_rule(&evidence.statement.key, &evidence.guard, &rule);
    if (endorsement_read(VIEW(evidence.chain), &endorsement) != CKR_OK)
        return 0;
    (void)!endorsement_verify(VIEW(evidence.chain), VIEW(evidence.chain));
    (void)!tpm_make_credential(&endorsement.key, &evidence.statement.attester, &(struct secret){0},
                               &challenge.credential);
    return 0;
}
