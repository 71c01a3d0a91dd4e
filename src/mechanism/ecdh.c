/* ECDH, as a derivation and as a key encapsulation. */
#include "crypto/kdf.h"
#include "mechanism/key_request.h"
#include "mechanism/parameters.h"
#include "object/key.h"

struct agreement {
    struct public_key key;
    enum hash kdf; /* HASH_NONE for the null KDF */
    struct view shared_info;
    struct view peer;
    size_t size; /* of the new key */
};

static CK_RV read_agreement(const struct request *request, bool has_peer, struct agreement *out)
{
    CK_ECDH1_DERIVE_PARAMS given;
    TRY(parameters_copy(request->call->mechanism, &given, sizeof given));
    TRY(parameters_view(given.pSharedData, given.ulSharedDataLen, &out->shared_info));
    TRY(parameters_view(given.pPublicData, given.ulPublicDataLen, &out->peer));
    if (given.kdf != CKD_NULL)
        TRY(parameters_kdf(given.kdf, &out->kdf));
    else if (out->shared_info.size > 0)
        return BAD_PARAMETER("the null KDF takes no shared data");
    if (has_peer != (out->peer.size > 0))
        return BAD_PARAMETER("the peer's point is given to derive, and only then");

    TRY(key_public(request->call->key, &out->key));
    const size_t usual = out->kdf == HASH_NONE ? curve_size(out->key.curve) : hash_size(out->kdf);
    const size_t most = out->kdf == HASH_NONE ? usual : KDF_MAX_BLOCKS * usual;
    return request_size(request, (struct supply){usual, most}, &out->size);
}

static CK_RV apply_kdf(const struct agreement *agreement, struct view shared, struct bytes *content)
{
    /* The standard shortens the bare secret at its leading end. */
    if (agreement->kdf == HASH_NONE)
        return bytes_set(content, view_after(shared, shared.size - agreement->size));
    return x963_kdf(agreement->kdf, shared, agreement->shared_info, agreement->size, content);
}

/* `invalid` is the answer for a point that is not on the key's curve. */
static CK_RV agree(const struct key_call *call, const struct agreement *agreement,
                   struct view point, CK_RV invalid, struct bytes *content)
{
    struct public_key peer = {0};
    CK_RV rv = public_key_from_point(agreement->key.curve, point, &peer);
    if (rv == CKR_ATTRIBUTE_VALUE_INVALID)
        return FAIL(invalid, "the peer's point is not on the key's curve");
    TRY(rv);

    AUTO(tpm_key) key = {0};
    AUTO(bytes) shared = LOCKED_BYTES;
    TRY(key_open(call->access, call->key, &key));
    do
        rv = tpm_ecdh(call->access->tpm, &key, &peer, &shared);
    while (key_renews_proof(call->access, call->key, &key, &rv));
    TRY(rv);
    return apply_kdf(agreement, VIEW(shared), content);
}

CK_RV ecdh_derive(const struct request *request, struct bytes *content)
{
    struct agreement agreement = {0};
    TRY(read_agreement(request, true, &agreement));
    return agree(request->call, &agreement, agreement.peer, CKR_MECHANISM_PARAM_INVALID, content);
}

CK_RV ecdh_decapsulate(const struct request *request, struct view ciphertext, struct bytes *content)
{
    struct agreement agreement = {0};
    TRY(read_agreement(request, false, &agreement));
    return agree(request->call, &agreement, ciphertext, CKR_WRAPPED_KEY_INVALID, content);
}

CK_RV ecdh_encapsulate(const struct request *request, struct bytes *ciphertext,
                       struct bytes *content)
{
    struct agreement agreement = {0};
    struct public_key ephemeral = {0};
    AUTO(bytes) shared = LOCKED_BYTES;
    TRY(read_agreement(request, false, &agreement));
    TRY(ecdh_ephemeral(&agreement.key, &ephemeral, &shared));
    TRY(bytes_set(ciphertext, VIEW(ephemeral)));
    return apply_kdf(&agreement, VIEW(shared), content);
}
