#include <stdlib.h>

#include "mechanism/method.h"

const CK_FLAGS PURPOSE_FLAGS[PURPOSES] = {
    [PURPOSE_ENCRYPT] = CKF_ENCRYPT,
    [PURPOSE_DECRYPT] = CKF_DECRYPT,
    [PURPOSE_DIGEST] = CKF_DIGEST,
    [PURPOSE_SIGN] = CKF_SIGN,
    [PURPOSE_SIGN_RECOVER] = CKF_SIGN_RECOVER,
    [PURPOSE_VERIFY] = CKF_VERIFY,
    [PURPOSE_VERIFY_RECOVER] = CKF_VERIFY_RECOVER,
};

/* For encryption and decryption, and for everything else. */
static const struct {
    const struct method *cipher;
    const struct method *other;
} methods[SCHEMES] = {
    [SCHEME_DIGEST] = {NULL, &digest_method},
    [SCHEME_RSA_RAW] = {&rsa_cipher_method, &rsa_signature_method},
    [SCHEME_RSA_PKCS] = {&rsa_cipher_method, &rsa_signature_method},
    [SCHEME_RSA_PSS] = {NULL, &rsa_signature_method},
    [SCHEME_RSA_OAEP] = {&rsa_cipher_method, NULL},
    [SCHEME_ECDSA] = {NULL, &ecdsa_method},
    [SCHEME_ECB] = {&aes_block_method, NULL},
    [SCHEME_CBC] = {&aes_block_method, NULL},
    [SCHEME_CBC_PAD] = {&aes_block_method, NULL},
    [SCHEME_CTR] = {&aes_ctr_method, NULL},
    [SCHEME_GCM] = {&aes_gcm_method, NULL},
    [SCHEME_KW] = {&aes_wrap_method, NULL},
    [SCHEME_KWP] = {&aes_wrap_method, NULL},
    [SCHEME_CMAC] = {NULL, &cmac_method},
    [SCHEME_CMAC_GENERAL] = {NULL, &cmac_method},
    [SCHEME_HMAC] = {NULL, &hmac_method},
    [SCHEME_HMAC_GENERAL] = {NULL, &hmac_method},
};

void operation_free(struct operation *operation)
{
    if (!operation)
        return;
    if (operation->method->clear)
        operation->method->clear(operation->state);
    wipe(operation->state, operation->method->state_size);
    hasher_drop(&operation->hasher);
    aes_key_drop(&operation->host_key);
    object_drop(&operation->key);
    bytes_clear(&operation->gathered);
    bytes_clear(&operation->result);
    bytes_clear(&operation->result_input);
    free(operation);
}

CK_RV operation_start(const struct mechanism *mechanism, enum purpose purpose,
                      const CK_MECHANISM *parameters, struct object *key, struct operation **out)
{
    const bool cipher = purpose == PURPOSE_ENCRYPT || purpose == PURPOSE_DECRYPT;
    const struct method *method =
        cipher ? methods[mechanism->scheme].cipher : methods[mechanism->scheme].other;
    OWNED(operation) operation = calloc(1, sizeof *operation + method->state_size);
    if (!operation)
        return CKR_HOST_MEMORY;
    *operation = (struct operation){
        .mechanism = mechanism,
        .method = method,
        .purpose = purpose,
        .key = key ? object_keep(key) : NULL,
        .state = operation + 1,
        /* What RSA decrypts is as a rule a key. */
        .result = {.locked = purpose == PURPOSE_DECRYPT && mechanism->key_type == CKK_RSA},
    };
    TRY(method->begin(operation, parameters));
    *out = TAKE(operation);
    return CKR_OK;
}

CK_RV operation_begin(const struct token_access *access, enum purpose purpose,
                      const CK_MECHANISM *mechanism, struct object *key, struct operation **out)
{
    /* Digests are the same on every chip, and need no token. */
    static const struct tpm_chip any_chip;
    const struct mechanism *row = NULL;
    if (purpose == PURPOSE_DIGEST)
        TRY(mechanism_find(&any_chip, mechanism->mechanism, CKF_DIGEST, &row));
    else
        TRY(mechanism_authorize(access, mechanism->mechanism, PURPOSE_FLAGS[purpose], key, &row));
    return operation_start(row, purpose, mechanism, key, out);
}

struct object *operation_key(const struct operation *operation)
{
    return operation->key;
}

bool output_has_room(struct output out, size_t size, CK_RV *rv)
{
    if (out.data && *out.size >= size)
        return true;
    *out.size = size;
    *rv = out.data ? CKR_BUFFER_TOO_SMALL : CKR_OK;
    return false;
}

CK_RV output_deliver(struct output out, struct view content)
{
    CK_RV rv = CKR_OK;
    if (out.size && output_has_room(out, content.size, &rv)) {
        view_copy(out.data, content);
        *out.size = content.size;
    }
    return rv;
}

/* A result is kept until it fits, since working it out again would take another proof. */
static CK_RV run_and_keep(struct operation *operation, struct step step, struct output out)
{
    TRY(operation->method->run(operation, step, &operation->result));
    const CK_RV rv = output_deliver(out, VIEW(operation->result));
    if (rv == CKR_BUFFER_TOO_SMALL) {
        TRY(bytes_set(&operation->result_input, step.in));
        operation->has_result = true;
    }
    return rv;
}

static CK_RV take_step(struct operation *operation, struct step step, struct output out)
{
    if (operation->has_result && step.last && view_equal(step.in, VIEW(operation->result_input)))
        return output_deliver(out, VIEW(operation->result));

    /* No buffer is this long, and so no sum of lengths can overflow. */
    if (step.in.size > SIZE_MAX / 4)
        return operation_bad_length(operation);
    struct extent extent = {0};
    TRY(operation->method->measure(operation, step, &extent));
    CK_RV rv = CKR_OK;
    if (out.size && !(out.data && extent.at_most) && !output_has_room(out, extent.size, &rv))
        return rv;

    operation->has_result = false;
    operation->in_parts |= !step.last;
    TRY(bytes_resize(&operation->result, 0));
    return run_and_keep(operation, step, out);
}

CK_RV operation_run(struct operation *operation, const struct token_access *access, struct view in,
                    struct output out)
{
    if (operation->in_parts)
        return CKR_OPERATION_ACTIVE;
    return take_step(operation, (struct step){.access = access, .in = in, .last = true}, out);
}

CK_RV operation_update(struct operation *operation, const struct token_access *access,
                       struct view in, struct output out)
{
    return take_step(operation, (struct step){.access = access, .in = in}, out);
}

CK_RV operation_finish(struct operation *operation, const struct token_access *access,
                       struct output out)
{
    return take_step(operation, (struct step){.access = access, .last = true}, out);
}

CK_RV operation_verify(struct operation *operation, const struct token_access *access,
                       const struct view *in, struct view signature)
{
    if (in && operation->in_parts)
        return CKR_OPERATION_ACTIVE;
    const struct step step = {.access = access, .in = in ? *in : NO_BYTES, .last = true};
    if (step.in.size > SIZE_MAX / 4)
        return CKR_DATA_LEN_RANGE;
    return operation->method->verify(operation, step, signature);
}
