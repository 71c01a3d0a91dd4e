/* The calls that make a key by a mechanism: authorise, draft, get the value, complete. */
#include "mechanism/arrival.h"
#include "mechanism/method.h"

enum {
    LEAST_GUARDED_SIZE = 16
};

static void request_clear(struct request *request)
{
    attributes_clear(&request->draft);
}

static CK_RV request_open(const struct transfer *transfer, enum arrival arrival,
                          const struct object *salt, struct request *out)
{
    static const CK_FLAGS uses[] = {
        [ARRIVAL_UNWRAP] = CKF_UNWRAP,
        [ARRIVAL_DERIVE] = CKF_DERIVE,
        [ARRIVAL_ENCAPSULATE] = CKF_ENCAPSULATE,
        [ARRIVAL_DECAPSULATE] = CKF_DECAPSULATE,
    };
    out->transfer = transfer;
    TRY(mechanism_authorize(transfer->vault, transfer->mechanism->mechanism, uses[arrival],
                            transfer->key, &out->mechanism));
    if (salt)
        TRY(mechanism_authorize(transfer->vault, transfer->mechanism->mechanism, CKF_DERIVE, salt,
                                &out->mechanism));
    return object_draft(transfer->vault, arrival, transfer->key, salt, transfer->template,
                        &out->draft);
}

static CK_RV request_complete(const struct request *request, enum arrival arrival,
                              struct view content, struct object **out)
{
    return object_complete(request->transfer->vault, arrival, request->transfer->key,
                           &request->draft, content, out);
}

static bool is_aes_size(size_t size)
{
    return size == 16 || size == 24 || size == 32;
}

bool request_is_guarded(const struct request *request)
{
    return attributes_flag(&request->draft, CKA_SENSITIVE) ||
           !attributes_flag(&request->draft, CKA_EXTRACTABLE);
}

CK_RV request_size(const struct request *request, struct supply supply, size_t *out)
{
    const struct attributes *draft = &request->draft;
    const bool aes = attributes_number(draft, CKA_KEY_TYPE) == CKK_AES;
    if (attributes_number(draft, CKA_CLASS) != CKO_SECRET_KEY)
        return FAIL(CKR_TEMPLATE_INCONSISTENT, "this mechanism makes only secret keys");

    size_t size = supply.usual;
    if (attributes_find(draft, CKA_VALUE_LEN))
        size = attributes_number(draft, CKA_VALUE_LEN);
    else if (size == 0 || (aes && !is_aes_size(size)))
        return FAIL(CKR_TEMPLATE_INCOMPLETE, "the template needs a CKA_VALUE_LEN");
    if (size == 0 || size > supply.most || size > MAX_SECRET_KEY_SIZE ||
        (aes && !is_aes_size(size)))
        return FAIL(CKR_KEY_SIZE_RANGE, "this mechanism cannot make such a key of %zu bytes", size);

    /* A shorter key is part of a longer one, which could so be guessed a byte at a time. */
    if (size < LEAST_GUARDED_SIZE && request_is_guarded(request))
        return FAIL(CKR_KEY_SIZE_RANGE, "a new key that cannot be read has at least %d bytes",
                    LEAST_GUARDED_SIZE);
    *out = size;
    return CKR_OK;
}

CK_RV transfer_unwrap(const struct transfer *transfer, struct view wrapped, struct object **out)
{
    AUTO(request) request = {0};
    AUTO(bytes) content = LOCKED_BYTES;
    TRY(request_open(transfer, ARRIVAL_UNWRAP, NULL, &request));
    TRY(unwrap_content(&request, wrapped, &content));
    return request_complete(&request, ARRIVAL_UNWRAP, VIEW(content), out);
}

CK_RV transfer_derive(const struct transfer *transfer, const struct object *salt,
                      struct object **out)
{
    AUTO(request) request = {0};
    AUTO(bytes) content = LOCKED_BYTES;
    TRY(request_open(transfer, ARRIVAL_DERIVE, salt, &request));
    TRY(request.mechanism->scheme == SCHEME_ECDH ? ecdh_derive(&request, &content)
                                                 : hkdf_derive(&request, salt, &content));
    return request_complete(&request, ARRIVAL_DERIVE, VIEW(content), out);
}

CK_RV transfer_encapsulate(const struct transfer *transfer, struct output ciphertext,
                           struct object **out)
{
    AUTO(request) request = {0};
    AUTO(bytes) content = LOCKED_BYTES;
    AUTO(bytes) sealed = {0};
    TRY(request_open(transfer, ARRIVAL_ENCAPSULATE, NULL, &request));
    /* This is all on the host, so even a length query can afford it. */
    TRY(request.mechanism->scheme == SCHEME_ECDH ? ecdh_encapsulate(&request, &sealed, &content)
                                                 : rsa_encapsulate(&request, &sealed, &content));
    CK_RV rv = CKR_OK;
    if (!output_has_room(ciphertext, sealed.size, &rv))
        return rv;
    TRY(request_complete(&request, ARRIVAL_ENCAPSULATE, VIEW(content), out));
    return output_deliver(ciphertext, VIEW(sealed));
}

CK_RV transfer_decapsulate(const struct transfer *transfer, struct view ciphertext,
                           struct object **out)
{
    AUTO(request) request = {0};
    AUTO(bytes) content = LOCKED_BYTES;
    TRY(request_open(transfer, ARRIVAL_DECAPSULATE, NULL, &request));
    TRY(request.mechanism->scheme == SCHEME_ECDH ? ecdh_decapsulate(&request, ciphertext, &content)
                                                 : unwrap_content(&request, ciphertext, &content));
    return request_complete(&request, ARRIVAL_DECAPSULATE, VIEW(content), out);
}
