#include "tpm/create.h"

#include "crypto/random.h"
#include "tpm/load.h"
#include "tpm/policy.h"

enum {
    ANY_USE = TPMA_OBJECT_SIGN_ENCRYPT | TPMA_OBJECT_DECRYPT
};

TPMA_OBJECT fixed_attributes(const struct tpm *tpm)
{
    const bool escrow = tpm->escrow_parent.public_area.size > 0;
    return TPMA_OBJECT_FIXEDPARENT | (escrow ? 0 : TPMA_OBJECT_FIXEDTPM);
}

/* What the chip says to a size, a curve or an exponent that it does not have. */
static CK_RV explain(const struct tpm_job *job, CK_RV rv)
{
    static const TPM2_RC lacks[] = {TPM2_RC_KEY_SIZE, TPM2_RC_CURVE, TPM2_RC_VALUE,
                                    TPM2_RC_RANGE,    TPM2_RC_TYPE,  TPM2_RC_SYMMETRIC,
                                    TPM2_RC_KEY,      TPM2_RC_MODE,  TPM2_RC_ASYMMETRIC};
    const bool blames_handle = (job->rc & TPM2_RC_N_MASK) && !(job->rc & TPM2_RC_P);
    for (size_t i = 0; i < LENGTH(lacks) && !blames_handle; i++)
        if (command_failed_with(job, lacks[i]))
            return FAIL(CKR_KEY_SIZE_RANGE, "this TPM does not support such a key");
    if (command_failed_with(job, TPM2_RC_AUTH_FAIL) ||
        job->rc == (TPM2_RC_BAD_AUTH | TPM2_RC_S | TPM2_RC_1))
        return FAIL(CKR_DEVICE_ERROR, "the TPM's storage key has a password, against convention");
    return rv;
}

CK_RV job_create(struct tpm_job *job, const TPM2B_PUBLIC *template, const struct tpm_auth *auth,
                 struct view data, struct tpm_blob *out)
{
    WIPED(TPM2B_SENSITIVE_CREATE) secrets = {0};
    struct entity parent;
    if (data.size > TPM_MAX_SEALED_SIZE)
        return CKR_KEY_SIZE_RANGE;
    TPM2B_SET(secrets.sensitive.userAuth, auth ? VIEW(*auth) : NO_BYTES);
    TPM2B_SET(secrets.sensitive.data, data);
    TRY(job_parent_for(job, template->publicArea.objectAttributes, &parent));

    const struct command command = {"make a key", {WITH_NO_PASSWORD(&parent)}, .secret_in = true};
    const CK_RV rv =
        command_send(job, &command,
                     Tss2_Sys_Create_Prepare(job->sys, parent.handle, &secrets, template, NULL,
                                             &(TPML_PCR_SELECTION){0}));
    if (rv != CKR_OK)
        return explain(job, rv);
    TPM2B_PRIVATE private_area = {0};
    TPM2B_PUBLIC public_area = {0};
    TRY(command_check(
        job, Tss2_Sys_Create_Complete(job->sys, &private_area, &public_area, NULL, NULL, NULL)));
    TRY(public_area_write(&public_area, &out->public_area));
    return private_area_write(&private_area, &out->private_area);
}

/* If the chip has just refused an RSA or EC key for having both uses, this takes one away. */
static bool narrowed(const struct tpm_job *job, bool prefers_decrypting, TPMT_PUBLIC *area)
{
    if (!command_failed_with(job, TPM2_RC_ATTRIBUTES) ||
        (area->objectAttributes & ANY_USE) != ANY_USE ||
        (area->type != TPM2_ALG_RSA && area->type != TPM2_ALG_ECC))
        return false;
    failure_forget();
    area->objectAttributes &= prefers_decrypting ? ~TPMA_OBJECT_SIGN_ENCRYPT : ~TPMA_OBJECT_DECRYPT;
    return true;
}

struct creation {
    TPM2B_PUBLIC template;
    bool prefers_decrypting;
    const struct tpm_auth *auth;
    struct view data;
    struct tpm_blob *out;
};

static CK_RV create_job(struct tpm_job *job, void *context)
{
    struct creation *work = context;
    const CK_RV rv = job_create(job, &work->template, work->auth, work->data, work->out);
    if (!narrowed(job, work->prefers_decrypting, &work->template.publicArea))
        return rv;
    return job_create(job, &work->template, work->auth, work->data, work->out);
}

void describe_recipe(const struct tpm_recipe *recipe, TPMT_PUBLIC *area)
{
    *area = (TPMT_PUBLIC){.nameAlg = TPM2_ALG_SHA256, .objectAttributes = ANY_USE};
    TPMU_PUBLIC_PARMS *detail = &area->parameters;
    switch (recipe->type) {
    case TPM_TYPE_RSA:
        area->type = TPM2_ALG_RSA;
        detail->rsaDetail = (TPMS_RSA_PARMS){
            .symmetric.algorithm = TPM2_ALG_NULL,
            .scheme.scheme = TPM2_ALG_NULL,
            .keyBits = (uint16_t)recipe->bits,
            .exponent = recipe->exponent == RSA_DEFAULT_EXPONENT ? 0 : recipe->exponent,
        };
        break;
    case TPM_TYPE_EC:
        area->type = TPM2_ALG_ECC;
        detail->eccDetail = (TPMS_ECC_PARMS){
            .symmetric.algorithm = TPM2_ALG_NULL,
            .scheme.scheme = TPM2_ALG_NULL,
            .curveID = curve_to_tpm(recipe->curve),
            .kdf.scheme = TPM2_ALG_NULL,
        };
        break;
    case TPM_TYPE_AES:
        area->type = TPM2_ALG_SYMCIPHER;
        detail->symDetail.sym = (TPMT_SYM_DEF_OBJECT){
            TPM2_ALG_AES, {.aes = (uint16_t)recipe->bits}, {.aes = TPM2_ALG_NULL}};
        break;
    case TPM_TYPE_HMAC:
    case TPM_TYPE_SEALED:
        area->type = TPM2_ALG_KEYEDHASH;
        detail->keyedHashDetail.scheme.scheme = TPM2_ALG_NULL;
        if (recipe->type == TPM_TYPE_SEALED)
            area->objectAttributes = 0;
        break;
    }
}

static void set_unique(const struct public_key *key, TPMT_PUBLIC *area)
{
    if (key->type == CKK_EC)
        point_to_tpm(key, &area->unique.ecc);
    else
        TPM2B_SET(area->unique.rsa, VIEW(*key));
}

CK_RV describe_public_key(const struct public_key *key, TPMT_PUBLIC *area)
{
    const struct tpm_recipe recipe = tpm_recipe_of(key);
    if (key->size > TPM2_MAX_RSA_KEY_BYTES || key->exponent > UINT32_MAX)
        return FAIL(CKR_KEY_SIZE_RANGE, "no TPM can load an RSA key of this size or exponent");
    describe_recipe(&recipe, area);
    set_unique(key, area);
    return CKR_OK;
}

CK_RV tpm_window_reference(const struct tpm_auth *auth, struct digest *out)
{
    return hmac_parts(HASH_SHA256, VIEW(*auth), PARTS(view_of_string("holdfast PIN window")), out);
}

static CK_RV make_template(const struct tpm_recipe *recipe, struct tpm_protection protection,
                           TPMA_OBJECT origin, TPM2B_PUBLIC *out)
{
    TPMT_PUBLIC *area = &out->publicArea;
    if (recipe->bits > TPM2_MAX_RSA_KEY_BYTES * (size_t)8)
        return FAIL(CKR_KEY_SIZE_RANGE, "no TPM supports a key of %zu bits", recipe->bits);
    describe_recipe(recipe, area);
    /* An auth value of 256 random bits needs no lockout, and a lockout must not stop the key. */
    area->objectAttributes |= origin | TPMA_OBJECT_NODA;
    if (!protection.guard) {
        area->objectAttributes |= TPMA_OBJECT_USERWITHAUTH;
        return CKR_OK;
    }
    struct digest reference = {0};
    if (protection.has_window)
        TRY(tpm_window_reference(protection.auth, &reference));
    area->authPolicy = (TPM2B_DIGEST)EMPTY_POLICY;
    TRY(digest_named_step(TPM2_CC_PolicySecret, protection.guard, VIEW(reference),
                          &area->authPolicy));
    return digest_auth_value(&area->authPolicy);
}

CK_RV tpm_generate(struct tpm *tpm, const struct tpm_recipe *recipe,
                   struct tpm_protection protection, struct tpm_blob *out)
{
    struct creation work = {
        .prefers_decrypting = protection.prefers_decrypting, .auth = protection.auth, .out = out};
    TRY(make_template(recipe, protection, fixed_attributes(tpm) | TPMA_OBJECT_SENSITIVEDATAORIGIN,
                      &work.template));
    return tpm_run(tpm, create_job, &work);
}

CK_RV tpm_import_secret(struct tpm *tpm, enum tpm_type type, struct view secret,
                        const struct tpm_auth *auth, struct tpm_blob *out)
{
    const struct tpm_recipe recipe = {.type = type, .bits = 8 * secret.size};
    struct creation work = {.auth = auth, .data = secret, .out = out};
    TRY(make_template(&recipe, (struct tpm_protection){0}, fixed_attributes(tpm), &work.template));
    return tpm_run(tpm, create_job, &work);
}

CK_RV tpm_create_sealed(struct tpm *tpm, TPMA_OBJECT flags, const TPM2B_DIGEST *policy,
                        const struct tpm_auth *auth, struct view data, struct tpm_blob *out)
{
    /* A TPM will not seal nothing. */
    static const uint8_t filler[1] = {0};
    struct creation work = {
        .auth = auth, .data = data.size ? data : ARRAY_VIEW(filler), .out = out};
    TPMT_PUBLIC *area = &work.template.publicArea;
    describe_recipe(&(struct tpm_recipe){.type = TPM_TYPE_SEALED}, area);
    area->objectAttributes = flags;
    if (policy)
        area->authPolicy = *policy;
    return tpm_run(tpm, create_job, &work);
}

/* The TPM keeps one prime, which must be half as long as the modulus, or the scalar. */
static CK_RV fill_numbers(const struct private_key *key, TPMT_PUBLIC *area, TPMT_SENSITIVE *secret)
{
    const struct public_key *half = private_key_public(key);
    AUTO(bytes) number = LOCKED_BYTES;
    secret->sensitiveType = area->type;
    set_unique(half, area);
    if (half->type == CKK_EC) {
        TRY(private_key_part(key, PART_PRIVATE, &number));
        TPM2B_SET(secret->sensitive.ecc, VIEW(number));
        return CKR_OK;
    }
    TRY(private_key_part(key, PART_PRIME_1, &number));
    if (2 * number.size != half->size)
        TRY(private_key_part(key, PART_PRIME_2, &number));
    if (2 * number.size != half->size || half->exponent > UINT32_MAX)
        return FAIL(CKR_KEY_SIZE_RANGE,
                    "a TPM cannot hold an RSA key with such primes or exponent");
    TPM2B_SET(secret->sensitive.rsa, VIEW(number));
    return CKR_OK;
}

/* A session encrypts only the first parameter, so that one is a key, which encrypts this one. */
static CK_RV wrap(const TPM2B_SENSITIVE *secret, const struct tpm_public *area,
                  const TPM2B_DATA *key, TPM2B_PRIVATE *out)
{
    static const uint8_t iv[AES_BLOCK] = {0};
    const size_t start = 2 + TPM2_SHA256_DIGEST_SIZE;
    WIPED(TPM2B_PRIVATE) plain = {0};
    struct tpm_name name;
    struct digest integrity;
    size_t end = start;
    if (Tss2_MU_TPM2B_SENSITIVE_Marshal(secret, plain.buffer, sizeof plain.buffer, &end) !=
        TSS2_RC_SUCCESS)
        return CKR_KEY_SIZE_RANGE;
    TRY(tpm_public_name(area, &name));
    TRY(hash_parts(HASH_SHA256, PARTS(view_of(plain.buffer + start, end - start), VIEW(name)),
                   &integrity));
    write_big_endian(plain.buffer, 2, integrity.size);
    view_copy(plain.buffer + 2, VIEW(integrity));
    plain.size = (uint16_t)end;
    TRY(aes_cfb(TPM2B_VIEW(*key), iv, ENCRYPT, plain.buffer, plain.size));
    *out = plain;
    return CKR_OK;
}

struct import {
    TPM2B_PUBLIC public_area;
    bool prefers_decrypting;
    const TPM2B_SENSITIVE *secret;
    struct tpm_blob *out;
};

/* Under a parent that lacks fixedTPM, a TPM checks an imported key only when it is loaded. */
static CK_RV check_imported(struct tpm_job *job, const struct tpm_blob *blob)
{
    struct entity loaded;
    if (fixed_attributes(job->tpm) == FIXED_IN_THIS_TPM)
        return CKR_OK;
    const CK_RV rv = job_load(job, blob, NULL, &loaded);
    if (rv == CKR_STORE_DAMAGED)
        return FAIL(CKR_KEY_SIZE_RANGE, "this TPM does not support such a key");
    TRY(rv);
    job_drop_temporary(job, loaded.handle);
    return CKR_OK;
}

static CK_RV import_once(struct tpm_job *job, const struct import *work)
{
    static const TPMT_SYM_DEF_OBJECT cipher = {TPM2_ALG_AES, {.aes = 128}, {.aes = TPM2_ALG_CFB}};
    WIPED(TPM2B_DATA) key = {.size = AES_BLOCK};
    TPM2B_PRIVATE wrapped;
    struct entity parent;
    TRY(public_area_write(&work->public_area, &work->out->public_area));
    TRY(random_fill(key.buffer, key.size));
    TRY(wrap(work->secret, &work->out->public_area, &key, &wrapped));
    TRY(job_parent_for(job, work->public_area.publicArea.objectAttributes, &parent));
    const struct command command = {"import a key", {WITH_NO_PASSWORD(&parent)}, .secret_in = true};
    const CK_RV rv =
        command_send(job, &command,
                     Tss2_Sys_Import_Prepare(job->sys, parent.handle, &key, &work->public_area,
                                             &wrapped, NULL, &cipher));
    if (rv != CKR_OK)
        return explain(job, rv);
    TPM2B_PRIVATE private_area = {0};
    TRY(command_check(job, Tss2_Sys_Import_Complete(job->sys, &private_area)));
    TRY(private_area_write(&private_area, &work->out->private_area));
    return check_imported(job, work->out);
}

static CK_RV import_job(struct tpm_job *job, void *context)
{
    struct import *work = context;
    const CK_RV rv = import_once(job, work);
    return narrowed(job, work->prefers_decrypting, &work->public_area.publicArea)
               ? import_once(job, work)
               : rv;
}

struct tpm_recipe tpm_recipe_of(const struct public_key *key)
{
    return (struct tpm_recipe){
        .type = key->type == CKK_RSA ? TPM_TYPE_RSA : TPM_TYPE_EC,
        .bits = public_key_bits(key),
        .exponent = (uint32_t)key->exponent,
        .curve = key->curve,
    };
}

CK_RV tpm_import(struct tpm *tpm, const struct private_key *key, struct tpm_protection protection,
                 struct tpm_blob *out)
{
    const struct tpm_recipe recipe = tpm_recipe_of(private_key_public(key));
    WIPED(TPM2B_SENSITIVE) secret = {0};
    struct import work = {
        .prefers_decrypting = protection.prefers_decrypting, .secret = &secret, .out = out};
    TRY(make_template(&recipe, protection, 0, &work.public_area));
    TRY(fill_numbers(key, &work.public_area.publicArea, &secret.sensitiveArea));
    TPM2B_SET(secret.sensitiveArea.authValue, VIEW(*protection.auth));
    return tpm_run(tpm, import_job, &work);
}
