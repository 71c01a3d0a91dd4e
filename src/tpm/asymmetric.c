/* What RSA and EC keys do. */
#include "tpm/load.h"

struct work {
    const struct tpm_key *key;
    struct public_key public_half;
    struct bytes *out;
    TPMT_SIG_SCHEME scheme;
    TPM2B_DIGEST digest;
    struct view in;
    const struct tpm_rsa_scheme *rsa_scheme;
    bool raw;
    const struct public_key *peer;
};

static CK_RV append_padded(struct tpm_job *job, struct view number, size_t size, struct bytes *out)
{
    const size_t start = out->size;
    TRY(bytes_resize(out, start + size));
    return pad_number(number, out->data + start, size) ? CKR_OK : command_bad_reply(job);
}

static CK_RV set_padded(struct tpm_job *job, struct view number, size_t size, struct bytes *out)
{
    TRY(bytes_resize(out, 0));
    return append_padded(job, number, size, out);
}

/* The scheme is the second parameter of both commands that take one. */
static bool lacks_scheme(const struct tpm_job *job)
{
    return command_failed_with(job, TPM2_RC_SCHEME) || command_failed_with(job, TPM2_RC_HASH) ||
           job->rc == (TPM2_RC_VALUE | TPM2_RC_P | TPM2_RC_2);
}

static CK_RV sign(struct tpm_job *job, const struct operand *key, const struct work *work)
{
    static const TPMT_TK_HASHCHECK no_ticket = {.tag = TPM2_ST_HASHCHECK,
                                                .hierarchy = TPM2_RH_NULL};
    const struct command command = {.purpose = "sign", {*key}, .ends_hmac = job_ends_hmac(job)};
    const CK_RV rv = command_send(job, &command,
                                  Tss2_Sys_Sign_Prepare(job->sys, job->connection->key.handle,
                                                        &work->digest, &work->scheme, &no_ticket));
    if (lacks_scheme(job))
        return FAIL(CKR_MECHANISM_INVALID, "this key or this TPM cannot make such a signature");
    TRY(rv);
    TPMT_SIGNATURE made = {0};
    TRY(command_check(job, Tss2_Sys_Sign_Complete(job->sys, &made)));
    if (made.sigAlg != work->scheme.scheme)
        return command_bad_reply(job);
    if (made.sigAlg != TPM2_ALG_ECDSA)
        return set_padded(job, TPM2B_VIEW(made.signature.rsassa.sig), work->public_half.size,
                          work->out);
    const size_t size = curve_size(work->public_half.curve);
    TRY(set_padded(job, TPM2B_VIEW(made.signature.ecdsa.signatureR), size, work->out));
    return append_padded(job, TPM2B_VIEW(made.signature.ecdsa.signatureS), size, work->out);
}

static CK_RV sign_job(struct tpm_job *job, void *context)
{
    const struct work *work = context;
    struct operand key;
    TRY(job_use_key(job, work->key, &key));
    return sign(job, &key, work);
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
    struct work work = {.key = key, .out = out, .scheme.scheme = TPM2_ALG_ECDSA};
    struct tpm_traits traits;
    TRY(tpm_public_key(&key->blob->public_area, &work.public_half));
    TRY(tpm_public_traits(&key->blob->public_area, &traits));
    const size_t read = curve_size(work.public_half.curve);
    if (digest.size > read)
        digest.size = read;

    const enum hash hash =
        traits.tied_hash != HASH_NONE ? traits.tied_hash : hash_with_room(&tpm->chip, digest.size);
    if (hash == HASH_NONE || hash_size(hash) < digest.size)
        return FAIL(CKR_DATA_LEN_RANGE, "this TPM cannot sign a digest of %zu bytes", digest.size);
    work.scheme.details.ecdsa.hashAlg = hash_to_tpm(hash);
    work.digest.size = (uint16_t)hash_size(hash);
    const size_t end = work.digest.size < read ? work.digest.size : read;
    view_copy(work.digest.buffer + end - digest.size, digest);
    return tpm_run_with_key(tpm, key, sign_job, &work);
}

static CK_RV decrypt(struct tpm_job *job, const struct operand *key, const struct work *work,
                     const TPMT_RSA_DECRYPT *scheme, const TPM2B_DATA *label)
{
    const struct command command = {
        .purpose = "use an RSA key", {*key}, .secret_out = true, .ends_hmac = job_ends_hmac(job)};
    const bool raw = scheme->scheme == TPM2_ALG_NULL;
    WIPED(TPM2B_PUBLIC_KEY_RSA) number = {0};
    TPM2B_SET(number, work->in);
    const CK_RV rv = command_send(
        job, &command,
        Tss2_Sys_RSA_Decrypt_Prepare(job->sys, key->entity->handle, &number, scheme, label));
    if (lacks_scheme(job))
        return FAIL(CKR_MECHANISM_INVALID, "this key or this TPM does not do %s",
                    raw ? "raw RSA" : "such a decryption");
    /* Bad padding. libtpms 0.9 calls it a failure, and goes on working. */
    if (!raw &&
        (command_failed_with(job, TPM2_RC_VALUE) || command_failed_with(job, TPM2_RC_SIZE) ||
         command_failed_with(job, TPM2_RC_FAILURE))) {
        failure_forget();
        return CKR_ENCRYPTED_DATA_INVALID;
    }
    TRY(rv);
    number.size = 0;
    TRY(command_check(job, Tss2_Sys_RSA_Decrypt_Complete(job->sys, &number)));
    return raw ? set_padded(job, TPM2B_VIEW(number), work->public_half.size, work->out)
               : bytes_set(work->out, TPM2B_VIEW(number));
}

static CK_RV decrypt_by_scheme(struct tpm_job *job, const struct operand *key,
                               const struct work *work)
{
    const struct tpm_rsa_scheme *wanted = work->rsa_scheme;
    TPM2B_DATA label = {0};
    if (wanted->padding == TPM_RSAES)
        return decrypt(job, key, work, &(TPMT_RSA_DECRYPT){.scheme = TPM2_ALG_RSAES}, NULL);
    if (wanted->extra.size > sizeof label.buffer)
        return FAIL(CKR_MECHANISM_PARAM_INVALID, "the OAEP label is too long for this TPM");
    TPM2B_SET(label, wanted->extra);
    const TPMT_RSA_DECRYPT oaep = {TPM2_ALG_OAEP, {.oaep = {hash_to_tpm(wanted->hash)}}};
    return decrypt(job, key, work, &oaep, &label);
}

static CK_RV sign_by_scheme(struct tpm_job *job, const struct operand *key, struct work *work)
{
    const struct tpm_rsa_scheme *wanted = work->rsa_scheme;
    if (!tpm_chip_has_hash(&job->tpm->chip, wanted->hash) ||
        wanted->extra.size != hash_size(wanted->hash))
        return FAIL(CKR_MECHANISM_INVALID, "this key signs only with the hashes that its TPM has");
    work->scheme.scheme = wanted->padding == TPM_RSAPSS ? TPM2_ALG_RSAPSS : TPM2_ALG_RSASSA;
    work->scheme.details.any.hashAlg = hash_to_tpm(wanted->hash);
    TPM2B_SET(work->digest, wanted->extra);
    return sign(job, key, work);
}

/* A command that the TPM refuses leaves its sessions, and so a proof of the PIN, as they were. */
static CK_RV rsa_job(struct tpm_job *job, void *context)
{
    struct work *work = context;
    const struct tpm_rsa_scheme *scheme = work->rsa_scheme;
    struct operand key;
    TRY(job_use_key(job, work->key, &key));
    if (work->raw) {
        const CK_RV rv =
            decrypt(job, &key, work, &(TPMT_RSA_DECRYPT){.scheme = TPM2_ALG_NULL}, NULL);
        if (rv != CKR_MECHANISM_INVALID || !scheme)
            return rv;
        failure_forget();
        work->raw = false;
    }
    if (scheme->padding == TPM_RSAES || scheme->padding == TPM_OAEP)
        return decrypt_by_scheme(job, &key, work);
    return sign_by_scheme(job, &key, work);
}

static CK_RV run_rsa(struct tpm *tpm, struct work *work)
{
    TRY(tpm_public_key(&work->key->blob->public_area, &work->public_half));
    if (work->raw && work->in.size != work->public_half.size)
        return CKR_DATA_LEN_RANGE;
    return tpm_run_with_key(tpm, work->key, rsa_job, work);
}

CK_RV tpm_rsa_sign(struct tpm *tpm, const struct tpm_key *key, bool pss, enum hash hash,
                   struct view digest, struct bytes *out)
{
    const struct tpm_rsa_scheme scheme = {pss ? TPM_RSAPSS : TPM_RSASSA, hash, digest};
    return run_rsa(tpm, &(struct work){.key = key, .rsa_scheme = &scheme, .out = out});
}

bool tpm_has_raw_rsa(const struct tpm_chip *chip, const struct tpm_traits *traits)
{
    return traits->decrypts && traits->tied_hash == HASH_NONE &&
           !(chip->abilities & TPM_LACKS_RAW_RSA);
}

CK_RV tpm_rsa_or_scheme(struct tpm *tpm, const struct tpm_key *key, struct view in,
                        const struct tpm_rsa_scheme *scheme, bool *raw, struct bytes *out)
{
    struct work work = {.key = key, .in = in, .rsa_scheme = scheme, .out = out};
    struct tpm_traits traits;
    TRY(tpm_public_traits(&key->blob->public_area, &traits));
    if (in.size > TPM2_MAX_RSA_KEY_BYTES)
        return CKR_DATA_LEN_RANGE;
    work.raw = !scheme || tpm_has_raw_rsa(&tpm->chip, &traits);
    TRY(run_rsa(tpm, &work));
    *raw = work.raw;
    return CKR_OK;
}

static CK_RV ecdh_job(struct tpm_job *job, void *context)
{
    const struct work *work = context;
    TPM2B_ECC_POINT peer = {0};
    WIPED(TPM2B_ECC_POINT) shared = {0};
    struct command command = {
        .purpose = "agree on a secret", .secret_out = true, .ends_hmac = job_ends_hmac(job)};
    point_to_tpm(work->peer, &peer.point);
    TRY(job_use_key(job, work->key, &command.operands[0]));
    TRY(command_send(job, &command,
                     Tss2_Sys_ECDH_ZGen_Prepare(job->sys, job->connection->key.handle, &peer)));
    TRY(command_check(job, Tss2_Sys_ECDH_ZGen_Complete(job->sys, &shared)));
    return set_padded(job, TPM2B_VIEW(shared.point.x), curve_size(work->peer->curve), work->out);
}

CK_RV tpm_ecdh(struct tpm *tpm, const struct tpm_key *key, const struct public_key *peer,
               struct bytes *out)
{
    struct work work = {.key = key, .peer = peer, .out = out};
    return tpm_run_with_key(tpm, key, ecdh_job, &work);
}
