/* What RSA and EC keys do. */
#include "tpm/load.h"

struct work {
    const struct tpm_key *key;
    struct public_key public_half;
    struct bytes *out;
    TPMT_SIG_SCHEME scheme;
    TPM2B_DIGEST digest;
    struct view in;
    const struct public_key *peer;
};

static CK_RV append_padded(struct call *call, struct view number, size_t size, struct bytes *out)
{
    const size_t start = out->size;
    TRY(bytes_resize(out, start + size));
    return pad_number(number, out->data + start, size) ? CKR_OK : call_bad_reply(call);
}

static CK_RV set_padded(struct call *call, struct view number, size_t size, struct bytes *out)
{
    TRY(bytes_resize(out, 0));
    return append_padded(call, number, size, out);
}

static CK_RV sign_job(struct call *call, void *context)
{
    static const TPMT_TK_HASHCHECK no_ticket = {.tag = TPM2_ST_HASHCHECK,
                                                .hierarchy = TPM2_RH_NULL};
    const struct work *job = context;
    struct command command = {.purpose = "sign"};
    TRY(call_use_key(call, job->key, &command.operands[0]));
    const CK_RV rv = call_send(call, &command,
                               Tss2_Sys_Sign_Prepare(call->sys, call->link->key.handle,
                                                     &job->digest, &job->scheme, &no_ticket));
    if (call_failed_with(call, TPM2_RC_SCHEME) || call_failed_with(call, TPM2_RC_HASH))
        return FAIL(CKR_MECHANISM_INVALID, "this key or this TPM cannot make such a signature");
    TRY(rv);
    TPMT_SIGNATURE made = {0};
    TRY(call_check(call, Tss2_Sys_Sign_Complete(call->sys, &made)));
    if (made.sigAlg != job->scheme.scheme)
        return call_bad_reply(call);
    if (made.sigAlg != TPM2_ALG_ECDSA)
        return set_padded(call, TPM2B_VIEW(made.signature.rsassa.sig), job->public_half.size,
                          job->out);
    const size_t size = curve_size(job->public_half.curve);
    TRY(set_padded(call, TPM2B_VIEW(made.signature.ecdsa.signatureR), size, job->out));
    return append_padded(call, TPM2B_VIEW(made.signature.ecdsa.signatureS), size, job->out);
}

static enum hash hash_with_room(const struct tpm_chip *chip, size_t size)
{
    for (enum hash hash = HASH_SHA256; hash <= HASH_SHA512; hash++)
        if (hash_size(hash) >= size && (hash == HASH_SHA256 || tpm_chip_has_hash(chip, hash)))
            return hash;
    return HASH_NONE;
}

/*
 * A chip takes only digests as long as one of its hashes. ECDSA reads no more of a digest than the
 * curve's size, and reads that as a number, so cutting and padding leave the signature the same.
 */
CK_RV tpm_ecdsa(struct tpm *tpm, const struct tpm_key *key, struct view digest, struct bytes *out)
{
    struct work job = {.key = key, .out = out, .scheme.scheme = TPM2_ALG_ECDSA};
    struct tpm_traits traits;
    TRY(tpm_public_key(&key->blob->public_area, &job.public_half));
    TRY(tpm_public_traits(&key->blob->public_area, &traits));
    const size_t read = curve_size(job.public_half.curve);
    if (digest.size > read)
        digest.size = read;

    const enum hash hash =
        traits.tied_hash != HASH_NONE ? traits.tied_hash : hash_with_room(&tpm->chip, digest.size);
    if (hash == HASH_NONE || hash_size(hash) < digest.size)
        return FAIL(CKR_DATA_LEN_RANGE, "this TPM cannot sign a digest of %zu bytes", digest.size);
    job.scheme.details.ecdsa.hashAlg = hash_to_tpm(hash);
    job.digest.size = (uint16_t)hash_size(hash);
    const size_t end = job.digest.size < read ? job.digest.size : read;
    view_copy(job.digest.buffer + end - digest.size, digest);
    return tpm_run_with_key(tpm, key, sign_job, &job);
}

CK_RV tpm_rsa_sign(struct tpm *tpm, const struct tpm_key *key, bool pss, enum hash hash,
                   struct view digest, struct bytes *out)
{
    struct work job = {.key = key, .out = out};
    if (!tpm_chip_has_hash(&tpm->chip, hash) || digest.size != hash_size(hash))
        return FAIL(CKR_MECHANISM_INVALID, "this key signs only with the hashes that its TPM has");
    job.scheme.scheme = pss ? TPM2_ALG_RSAPSS : TPM2_ALG_RSASSA;
    job.scheme.details.any.hashAlg = hash_to_tpm(hash);
    TPM2B_SET(job.digest, digest);
    TRY(tpm_public_key(&key->blob->public_area, &job.public_half));
    return tpm_run_with_key(tpm, key, sign_job, &job);
}

static CK_RV rsa_job(struct call *call, void *context)
{
    static const TPMT_RSA_DECRYPT no_padding = {.scheme = TPM2_ALG_NULL};
    const struct work *job = context;
    WIPED(TPM2B_PUBLIC_KEY_RSA) number = {0};
    struct command command = {.purpose = "use an RSA key", .secret_out = true};
    TPM2B_SET(number, job->in);
    TRY(call_use_key(call, job->key, &command.operands[0]));
    TRY(call_send(call, &command,
                  Tss2_Sys_RSA_Decrypt_Prepare(call->sys, call->link->key.handle, &number,
                                               &no_padding, NULL)));
    number.size = 0;
    TRY(call_check(call, Tss2_Sys_RSA_Decrypt_Complete(call->sys, &number)));
    return set_padded(call, TPM2B_VIEW(number), job->public_half.size, job->out);
}

CK_RV tpm_rsa(struct tpm *tpm, const struct tpm_key *key, struct view in, struct bytes *out)
{
    struct work job = {.key = key, .in = in, .out = out};
    TRY(tpm_public_key(&key->blob->public_area, &job.public_half));
    if (in.size != job.public_half.size)
        return CKR_DATA_LEN_RANGE;
    return tpm_run_with_key(tpm, key, rsa_job, &job);
}

static CK_RV ecdh_job(struct call *call, void *context)
{
    const struct work *job = context;
    TPM2B_ECC_POINT peer = {0};
    WIPED(TPM2B_ECC_POINT) shared = {0};
    struct command command = {.purpose = "agree on a secret", .secret_out = true};
    point_to_tpm(job->peer, &peer.point);
    TRY(call_use_key(call, job->key, &command.operands[0]));
    TRY(call_send(call, &command,
                  Tss2_Sys_ECDH_ZGen_Prepare(call->sys, call->link->key.handle, &peer)));
    TRY(call_check(call, Tss2_Sys_ECDH_ZGen_Complete(call->sys, &shared)));
    return set_padded(call, TPM2B_VIEW(shared.point.x), curve_size(job->peer->curve), job->out);
}

CK_RV tpm_ecdh(struct tpm *tpm, const struct tpm_key *key, const struct public_key *peer,
               struct bytes *out)
{
    struct work job = {.key = key, .peer = peer, .out = out};
    return tpm_run_with_key(tpm, key, ecdh_job, &job);
}
