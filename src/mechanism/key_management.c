/* The calls that make a key by a mechanism: authorise, draft, get the value, complete. */
#include "mechanism/key_request.h"
#include "mechanism/method.h"

static void request_clear(struct request *request)
{
    attributes_clear(&request->draft);
}

static CK_RV request_open(const struct key_call *call, enum key_origin origin,
                          const struct object *salt, struct request *out)
{
    static const CK_FLAGS uses[] = {
        [ORIGIN_UNWRAP] = CKF_UNWRAP,
        [ORIGIN_DERIVE] = CKF_DERIVE,
        [ORIGIN_ENCAPSULATE] = CKF_ENCAPSULATE,
        [ORIGIN_DECAPSULATE] = CKF_DECAPSULATE,
    };
    out->call = call;
    TRY(mechanism_authorize(call->access, call->mechanism->mechanism, uses[origin], call->key,
                            &out->mechanism));
    if (salt)
        TRY(mechanism_authorize(call->access, call->mechanism->mechanism, CKF_DERIVE, salt,
                                &out->mechanism));
    if (out->mechanism->type == CKM_HKDF_DATA)
        return object_draft_data(call->access, call->key, salt, call->template, &out->draft);
    return object_draft(call->access, origin, call->key, salt, call->template, &out->draft);
}

static CK_RV request_complete(const struct request *request, enum key_origin origin,
                              struct view content, struct object **out)
{
    return object_complete(request->call->access, origin, request->call->key, &request->draft,
                           content, out);
}

CK_RV key_call_unwrap(const struct key_call *call, struct view wrapped, struct object **out)
{
    AUTO(request) request = {0};
    AUTO(bytes) content = LOCKED_BYTES;
    TRY(request_open(call, ORIGIN_UNWRAP, NULL, &request));
    TRY(unwrap_content(&request, wrapped, &content));
    return request_complete(&request, ORIGIN_UNWRAP, VIEW(content), out);
}

CK_RV key_call_derive(const struct key_call *call, const struct object *salt, struct object **out)
{
    AUTO(request) request = {0};
    AUTO(bytes) content = LOCKED_BYTES;
    TRY(request_open(call, ORIGIN_DERIVE, salt, &request));
    TRY(request.mechanism->scheme == SCHEME_ECDH ? ecdh_derive(&request, &content)
                                                 : hkdf_derive(&request, salt, &content));
    return request_complete(&request, ORIGIN_DERIVE, VIEW(content), out);
}

CK_RV key_call_encapsulate(const struct key_call *call, struct output ciphertext,
                           struct object **out)
{
    AUTO(request) request = {0};
    AUTO(bytes) content = LOCKED_BYTES;
    AUTO(bytes) sealed = {0};
    TRY(request_open(call, ORIGIN_ENCAPSULATE, NULL, &request));
    /* This is all on the host, so even a length query can afford it. */
    TRY(request.mechanism->scheme == SCHEME_ECDH ? ecdh_encapsulate(&request, &sealed, &content)
                                                 : rsa_encapsulate(&request, &sealed, &content));
    CK_RV rv = CKR_OK;
    if (!output_has_room(ciphertext, sealed.size, &rv))
        return rv;
    TRY(request_complete(&request, ORIGIN_ENCAPSULATE, VIEW(content), out));
    return output_deliver(ciphertext, VIEW(sealed));
}

CK_RV key_call_decapsulate(const struct key_call *call, struct view ciphertext, struct object **out)
{
    AUTO(request) request = {0};
    AUTO(bytes) content = LOCKED_BYTES;
    TRY(request_open(call, ORIGIN_DECAPSULATE, NULL, &request));
    TRY(request.mechanism->scheme == SCHEME_ECDH ? ecdh_decapsulate(&request, ciphertext, &content)
                                                 : unwrap_content(&request, ciphertext, &content));
    return request_complete(&request, ORIGIN_DECAPSULATE, VIEW(content), out);
}
