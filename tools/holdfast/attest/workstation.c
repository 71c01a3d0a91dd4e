/* holdfast attest request and attest answer: the side that has the TPM. */
#include "attest/certificate_files.h"
#include "attest/files.h"
#include "cli/files.h"
#include "cli/output.h"
#include "cli/verb.h"
#include "crypto/x509/endorsement_certificate.h"
#include "keys/keys.h"
#include "object/escrow_record.h"
#include "object/key.h"
#include "token/pins.h"

static CK_RV gather_chain(const struct invocation *invocation, struct tpm *tpm, struct bytes *chain)
{
    for (size_t i = 0; option_at(invocation, "certificate", i); i++)
        TRY(certificate_file_read(option_at(invocation, "certificate", i), chain));
    if (chain->size == 0)
        TRY(tpm_endorsement_chain(tpm, chain));
    if (chain->size == 0)
        return FAIL(CKR_NOT_FOUND,
                    "this TPM holds no endorsement certificate that can be read; if its maker "
                    "publishes one, fetch it with tpm2_getekcertificate from tpm2-tools, and "
                    "give it with --certificate");
    return CKR_OK;
}

static CK_RV describe_endorsement(struct tpm *tpm, struct attestation_request *request)
{
    struct endorsement endorsement;
    TRY(endorsement_read(VIEW(request->chain), &endorsement));
    PROGRESS("Asking the TPM for its endorsement key");
    const CK_RV rv = tpm_unusual_endorsement(tpm, &endorsement.key, &request->unusual_endorsement);
    progress_end();
    if (rv != CKR_OTHER_TPM)
        return rv;
    say("This TPM will not be able to answer the challenge: %s.", explain(rv));
    return CKR_OK;
}

static CK_RV certify(const struct invocation *invocation, const struct found *found,
                     struct attestation_request *request)
{
    AUTO(bytes) pin = LOCKED_BYTES;
    OWNED(pin_proof) proof = NULL;
    TRY(token_unlock_keeping_pin(invocation, found->token, &pin));
    /* The TPM would certify without it, but no such key is opened without a proof. */
    if (key_reauthenticates(found->object))
        TRY(login_prove(login_of(found->token), found->object, VIEW(pin), &proof));
    struct token_access access = token_access(found->token);
    access.proof = proof;
    AUTO(tpm_key) key = {0};
    TRY(key_open(&access, found->object, &key));
    if (key_pin_window(found->object) > 0)
        TRY(tpm_window_reference(&key.auth, &request->window));
    PROGRESS("Asking the TPM for its statement");
    TRY(tpm_certify(access.tpm, &key, &request->statement));
    if (!token_has_escrow(access.token) || !tpm_born_under_escrow(&key.blob->public_area))
        return CKR_OK;
    TRY(access_check_escrow(&access));
    return tpm_certify_escrow(access.tpm, &access.token->escrow, &access.token->parent.public_area,
                              &request->statement.escrow);
}

static CK_RV run_request(const struct invocation *invocation)
{
    AUTO(found) found = {0};
    AUTO(attestation_request) request = {0};
    TRY(private_key_find(invocation, invocation->operands[0], &found));
    if (!tpm_chip_has_curve(&token_record(found.token)->chip, CURVE_P256))
        return FAIL(CKR_CURVE_NOT_SUPPORTED, "this TPM cannot attest its keys: that takes an "
                                             "attestation key on the curve P-256, which it lacks");
    TRY(gather_chain(invocation, token_access(found.token).tpm, &request.chain));
    TRY(describe_endorsement(token_access(found.token).tpm, &request));
    TRY(certify(invocation, &found, &request));

    struct tpm_traits traits;
    TRY(tpm_public_traits(&request.statement.key, &traits));
    if (traits.wants_proof)
        request.guard = token_record(found.token)->authorization.guard;
    if (request.statement.escrow.key.size > 0)
        say("'%s' is recoverable, so a verifier must accept its escrow key with --escrow.",
            invocation->operands[0]);
    else if (!traits.born_inside)
        say("'%s' was not born in the TPM, or can leave it, so a verifier will reject this.",
            invocation->operands[0]);
    AUTO(bytes) encoded = {0};
    TRY(attestation_request_encode(&request, &encoded));
    return print_pem(REQUEST_LABEL, VIEW(encoded));
}

static CK_RV run_answer(const struct invocation *invocation)
{
    AUTO(bytes) encoded = {0};
    AUTO(challenge) challenge = {0};
    TRY(attest_file_read(invocation->operands[0], CHALLENGE_LABEL, &encoded));
    TRY(challenge_decode(VIEW(encoded), &challenge));

    /* A token serves only to say where the TPM is, so any will do. */
    AUTO(tokens) tokens = {0};
    TRY(tokens_open(invocation, &tokens));
    if (tokens.size == 0)
        return FAIL(CKR_NOT_FOUND, "there is no token here; answer where the request was made");
    AUTO(secret) answer = {0};
    PROGRESS("Asking the TPM to open the challenge");
    TRY(tpm_open_credential(token_access(tokens.items[0]).tpm, &challenge.endorsement,
                            &challenge.credential, &answer));
    progress_end();
    return print_pem(ANSWER_LABEL, ARRAY_VIEW(answer.data));
}

const struct verb ATTEST_REQUEST_VERB = {
    .name = "attest request",
    .operands = {"LABEL"},
    .summary = "start to prove that a key lives in this TPM (step 1 of 4)",
    .description =
        "Prints the TPM's endorsement certificate, an attestation key, and the TPM's statement "
        "about the key. Send it to the verifier, who runs 'holdfast attest challenge'. It holds no "
        "secret, but it identifies this TPM.",
    .options =
        {
            {.name = "certificate",
             .argument = "FILE",
             .help = "the endorsement certificate, if the TPM lacks it; then any issuers",
             .repeats = true},
            PIN_OPTION,
            TOKEN_OPTION,
            ID_OPTION,
        },
    .examples = {{"On the workstation", "holdfast attest request laptop > request.pem"}},
    .run = run_request,
};

const struct verb ATTEST_ANSWER_VERB = {
    .name = "attest answer",
    .operands = {"[FILE]"},
    .summary = "open a verifier's challenge with this TPM (step 3 of 4)",
    .description = "Reads the challenge from FILE or standard input, and prints the answer for "
                   "'holdfast attest verify'. It needs no PIN.",
    .options = {TOKEN_OPTION},
    .examples = {{"On the workstation", "holdfast attest answer challenge.pem > answer.pem"}},
    .run = run_answer,
};
