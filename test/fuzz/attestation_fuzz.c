/* What is inside an attestation's request and its challenge. One input is read as both. */
#include "attest/messages.h"
#include "crypto/x509/endorsement_bundle.h"
#include "crypto/x509/endorsement_certificate.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    AUTO(challenge) challenge = {0};
    AUTO(attestation_request) request = {0};
    (void)!challenge_decode(view_of(data, size), &challenge);
    if (attestation_request_decode(view_of(data, size), &request) != CKR_OK)
        return 0;
    char subject[MAX_NAME_SIZE];
    for (struct view rest = VIEW(request.chain), certificate; bundle_next(&rest, &certificate);)
        bundle_certificate_subject(certificate, subject);
    enum tpm_pin_rule rule;
    struct endorsement endorsement;
    (void)!tpm_statement_check(&request.statement);
    (void)!tpm_pin_rule(&request.statement.key, &request.guard, VIEW(request.window), &rule);
    if (endorsement_read(VIEW(request.chain), &endorsement) != CKR_OK)
        return 0;
    (void)!endorsement_verify(VIEW(request.chain),
                              &(struct endorsement_trust){.authorities = VIEW(request.chain)},
                              &endorsement);
    (void)!tpm_make_credential(&endorsement.key, &request.unusual_endorsement,
                               &request.statement.attester, &(struct secret){0},
                               &challenge.credential);
    return 0;
}
