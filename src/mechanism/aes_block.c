/* AES in ECB and CBC, with and without padding. `gathered` holds at most one block. */
#include "crypto/modes.h"
#include "mechanism/parameters.h"
#include "mechanism/secret_key.h"

static CK_RV begin(struct operation *operation, const CK_MECHANISM *mechanism)
{
    if (operation->mechanism->scheme == SCHEME_ECB)
        return parameters_none(mechanism);
    return parameters_copy(mechanism, operation->state, AES_BLOCK);
}

static bool is_padded(const struct operation *operation, enum direction direction)
{
    return operation->mechanism->scheme == SCHEME_CBC_PAD &&
           operation_direction(operation) == direction;
}

/* How much of `size` bytes an update passes on. The block that may be the padding has to wait. */
static size_t ready_size(const struct operation *operation, size_t size)
{
    if (is_padded(operation, DECRYPT) && size > 0)
        size--;
    return size - size % AES_BLOCK;
}

static CK_RV measure(const struct operation *operation, struct step step, struct extent *out)
{
    const size_t size = operation->gathered.size + step.in.size;
    if (!step.last)
        out->size = ready_size(operation, size);
    else if (is_padded(operation, ENCRYPT))
        out->size = ready_size(operation, size) + AES_BLOCK;
    else if (size % AES_BLOCK != 0 || (size == 0 && is_padded(operation, DECRYPT)))
        return operation_bad_length(operation);
    else
        *out = (struct extent){.size = size, .at_most = is_padded(operation, DECRYPT)};
    return CKR_OK;
}

static CK_RV run_in_place(struct operation *operation, const struct token_access *access,
                          uint8_t *iv, struct bytes *blocks)
{
    AUTO(aes_loan) loan = {0};
    TRY(aes_borrow(operation, access, &loan));
    if (blocks->size == 0)
        return CKR_OK;
    return loan.cipher.run(loan.cipher.context, operation_direction(operation),
                           operation->mechanism->scheme == SCHEME_ECB ? NULL : iv, VIEW(*blocks),
                           blocks->data);
}

static CK_RV add_padding(struct bytes *data)
{
    const size_t size = AES_BLOCK - data->size % AES_BLOCK;
    TRY(bytes_resize(data, data->size + size));
    memset(data->data + data->size - size, (int)size, size);
    return CKR_OK;
}

static CK_RV remove_padding(struct bytes *data)
{
    const size_t size = pkcs7_padding_size(data->data + data->size - AES_BLOCK);
    return size == 0 ? CKR_ENCRYPTED_DATA_INVALID : bytes_resize(data, data->size - size);
}

static CK_RV finish(struct operation *operation, const struct token_access *access,
                    struct bytes *data)
{
    uint8_t iv[AES_BLOCK];
    memcpy(iv, operation->state, sizeof iv);
    if (is_padded(operation, ENCRYPT))
        TRY(add_padding(data));
    TRY(run_in_place(operation, access, iv, data));
    return is_padded(operation, DECRYPT) ? remove_padding(data) : CKR_OK;
}

static CK_RV run(struct operation *operation, struct step step, struct bytes *out)
{
    TRY(bytes_set(out, VIEW(operation->gathered)));
    TRY(bytes_append(out, step.in));
    if (step.last)
        return finish(operation, step.access, out);

    const size_t ready = ready_size(operation, out->size);
    TRY(bytes_set(&operation->gathered, view_after(VIEW(*out), ready)));
    TRY(bytes_resize(out, ready));
    return run_in_place(operation, step.access, operation->state, out);
}

const struct method aes_block_method = {
    .state_size = AES_BLOCK, /* the IV */
    .begin = begin,
    .measure = measure,
    .run = run,
};
