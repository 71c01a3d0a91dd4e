/*
 * holdfast attest challenge and attest verify: the side that needs no TPM. A request waits in a
 * file that is named by the hash of its answer, so the verifier keeps no secret.
 */
#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "attest/certificate_files.h"
#include "attest/expected_key.h"
#include "attest/files.h"
#include "attest/verdict.h"
#include "base/settings.h"
#include "base/text.h"
#include "cli/files.h"
#include "cli/output.h"
#include "cli/public_key_file.h"
#include "cli/verb.h"
#include "crypto/random.h"

#define WAITING_FOLDER "/challenges"

static CK_RV note_escrow_key(const struct tpm_public *area, struct verdict *verdict)
{
    struct public_key key;
    if (area->size == 0)
        return CKR_OK;
    if (tpm_public_key(area, &key) != CKR_OK)
        return FAIL(CKR_REJECTED, "the request's escrow key is not an RSA or EC key");
    return ssh_fingerprint(&key, &verdict->escrow_key);
}

static CK_RV check_escrow_accepted(const struct invocation *invocation,
                                   const struct verdict *verdict)
{
    bool accepted = !*verdict->escrow_key.text;
    for (size_t i = 0; option_at(invocation, "escrow", i); i++) {
        struct public_key key;
        struct fingerprint fingerprint;
        TRY(public_key_file_read(option_at(invocation, "escrow", i), &key));
        TRY(ssh_fingerprint(&key, &fingerprint));
        accepted |= strcmp(fingerprint.text, verdict->escrow_key.text) == 0;
    }
    if (!accepted)
        return FAIL(CKR_REJECTED,
                    "the key was born in the TPM, but the holder of escrow key %s can recover it; "
                    "if you trust that key, give it with --escrow",
                    verdict->escrow_key.text);
    return CKR_OK;
}

/* Everything that can be told without an answer or a CA. */
static CK_RV examine(const struct attestation_request *request, struct verdict *verdict)
{
    if (tpm_public_key(&request->statement.key, &verdict->key) != CKR_OK)
        return FAIL(CKR_REJECTED, "the request is not about an RSA or EC key");
    verdict->has_key = true;
    TRY(endorsement_read(VIEW(request->chain), &verdict->endorsement));
    TRY(tpm_statement_check(&request->statement));
    TRY(note_escrow_key(&request->statement.escrow.key, verdict));
    return tpm_pin_rule(&request->statement.key, &request->guard, VIEW(request->window),
                        &verdict->pin_rule);
}

/* Leaves room for a file's name. */
static CK_RV waiting_folder(char path[PATH_MAX])
{
    TRY(settings_store_folder(path, PATH_MAX - sizeof WAITING_FOLDER - NAME_MAX));
    memcpy(path + strlen(path), WAITING_FOLDER, sizeof WAITING_FOLDER);
    return CKR_OK;
}

static CK_RV waiting_path(struct view answer, char path[PATH_MAX])
{
    struct digest digest;
    TRY(hash_parts(HASH_SHA256, PARTS(answer), &digest));
    TRY(waiting_folder(path));
    char *end = path + strlen(path);
    *end = '/';
    text_hex(VIEW(digest), end + 1);
    return CKR_OK;
}

static CK_RV keep_request(struct store *store, struct view answer, struct view request)
{
    /* Taking the lock makes the store's folder. */
    AUTO(store_lock) lock = {0};
    TRY(store_lock_take(store, &lock));
    char path[PATH_MAX];
    TRY(waiting_folder(path));
    if (mkdir(path, S_IRWXU) != 0 && errno != EEXIST)
        return file_failure("make", path);
    TRY(waiting_path(answer, path));
    return file_write(path, request);
}

static CK_RV run_challenge(const struct invocation *invocation)
{
    AUTO(bytes) received = {0};
    AUTO(attestation_request) request = {0};
    struct verdict verdict = {0};
    TRY(attest_file_read(invocation->operands[0], REQUEST_LABEL, &received));
    TRY(attestation_request_decode(VIEW(received), &request));
    TRY(examine(&request, &verdict));

    AUTO(secret) answer = {0};
    AUTO(challenge) challenge = {.endorsement = verdict.endorsement.key};
    AUTO(bytes) encoded = {0};
    TRY(random_fill(answer.data, sizeof answer.data));
    TRY(tpm_make_credential(&challenge.endorsement, &request.unusual_endorsement,
                            &request.statement.attester, &answer, &challenge.credential));
    TRY(challenge_encode(&challenge, &encoded));
    TRY(keep_request(invocation->store, ARRAY_VIEW(answer.data), VIEW(received)));
    return print_pem(CHALLENGE_LABEL, VIEW(encoded));
}

static CK_RV not_awaited(const char *path)
{
    if (errno != ENOENT)
        return file_failure("use", path);
    return FAIL(CKR_REJECTED, "the answer fits no challenge that is waiting here: it is wrong, "
                              "has been used, or is meant for another verifier");
}

static CK_RV judge(const struct invocation *invocation, struct view answer, struct view authorities,
                   struct verdict *verdict)
{
    char path[PATH_MAX];
    TRY(waiting_path(answer, path));
    if (access(path, F_OK) != 0)
        return not_awaited(path);
    AUTO(bytes) encoded = {0};
    AUTO(attestation_request) request = {0};
    TRY(file_read(path, MAX_INPUT_SIZE, &encoded));
    TRY(attestation_request_decode(VIEW(encoded), &request));
    TRY(examine(&request, verdict));
    const struct endorsement_trust trust = {
        .authorities = authorities, .allows_expired = option(invocation, "allow-expired") != NULL};
    TRY(endorsement_verify(VIEW(request.chain), &trust, &verdict->endorsement));
    if (option(invocation, "key"))
        TRY(expected_key_check(option(invocation, "key"), &verdict->key));
    TRY(check_escrow_accepted(invocation, verdict));
    /* Of two who present one answer at once, only one can remove the file. */
    return unlink(path) == 0 ? CKR_OK : not_awaited(path);
}

static CK_RV run_verify(const struct invocation *invocation)
{
    if (!option(invocation, "ca"))
        return FAIL(CKR_USAGE, "attest verify needs --ca, with the certificates of the TPM makers "
                               "that you trust");
    AUTO(bytes) authorities = {0};
    for (size_t i = 0; option_at(invocation, "ca", i); i++)
        TRY(authorities_read(option_at(invocation, "ca", i), &authorities));
    AUTO(bytes) answer = {0};
    TRY(attest_file_read(invocation->operands[0], ANSWER_LABEL, &answer));

    struct verdict verdict = {0};
    const CK_RV rv = judge(invocation, VIEW(answer), VIEW(authorities), &verdict);
    if (rv != CKR_OK && rv != CKR_REJECTED)
        return rv;
    verdict.rejection = rv == CKR_OK ? NULL : explain(rv);
    TRY(option(invocation, "json") ? verdict_print_json(&verdict) : verdict_print(&verdict));
    return rv;
}

const struct verb ATTEST_CHALLENGE_VERB = {
    .name = "attest challenge",
    .operands = {"[FILE]"},
    .summary = "reply to a request with a challenge (step 2 of 4)",
    .description = "Reads a request from FILE or standard input, and rejects it if it cannot "
                   "succeed. Otherwise it keeps the request, and prints a challenge for 'holdfast "
                   "attest answer'. It needs no TPM, and proves nothing yet.",
    .examples = {{"On the verifier", "holdfast attest challenge request.pem > challenge.pem"}},
    .run = run_challenge,
};

const struct verb ATTEST_VERIFY_VERB = {
    .name = "attest verify",
    .operands = {"[FILE]"},
    .summary = "check an answer, and print the verdict (step 4 of 4)",
    .description =
        "Reads an answer from FILE or standard input. The key is accepted if it was born in a TPM "
        "that one of the CAs vouches for, and cannot leave it. The verdict also says whether that "
        "TPM wants the PIN at each use. An answer is accepted once, where its challenge was made.",
    .options =
        {
            {.name = "ca",
             .argument = "FILE",
             .help = "certificates of TPM makers to trust: PEM, DER or a folder",
             .repeats = true},
            OPTION("key", "FILE", "reject any key but this SSH or PEM key, or this CSR's"),
            OPTION("allow-expired", NULL, "accept an endorsement certificate that has expired"),
            {.name = "escrow",
             .argument = "FILE",
             .help = "also accept keys that the holder of this public key can recover",
             .repeats = true},
            JSON_OPTION,
        },
    .examples = {{"On the verifier",
                  "holdfast attest verify answer.pem --ca makers.pem --key laptop.pub"}},
    .run = run_verify,
};
