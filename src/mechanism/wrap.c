/* Wrapping and unwrapping are encryption and decryption under other rights, with other codes. */
#include "crypto/modes.h"
#include "crypto/random.h"
#include "mechanism/key_request.h"
#include "mechanism/method.h"
#include "object/key.h"
#include "object/read.h"

enum {
    USUAL_ENCAPSULATED_SIZE = 32
};

static CK_RV in_terms_of_keys(CK_RV rv)
{
    switch (rv) {
    case CKR_DATA_LEN_RANGE:
    case CKR_DATA_INVALID:
        return CKR_KEY_SIZE_RANGE;
    case CKR_ENCRYPTED_DATA_LEN_RANGE:
        return CKR_WRAPPED_KEY_LEN_RANGE;
    case CKR_ENCRYPTED_DATA_INVALID:
        return CKR_WRAPPED_KEY_INVALID;
    default:
        return rv;
    }
}

/* The multiple to which a mechanism fills a key up with trailing zeros. */
static size_t zero_padding(const struct mechanism *mechanism)
{
    if (mechanism->scheme == SCHEME_ECB || mechanism->scheme == SCHEME_CBC)
        return AES_BLOCK;
    return mechanism->scheme == SCHEME_KW ? SEMIBLOCK : 1;
}

static bool carries_private_keys(const struct mechanism *mechanism)
{
    return mechanism->scheme == SCHEME_CBC_PAD || mechanism->scheme == SCHEME_KW ||
           mechanism->scheme == SCHEME_KWP;
}

static CK_RV measure_whole(const struct operation *operation, struct step step, size_t *out)
{
    struct extent extent = {0};
    if (step.in.size > MAX_ATTRIBUTE_SIZE)
        return in_terms_of_keys(operation_bad_length(operation));
    TRY(in_terms_of_keys(operation->method->measure(operation, step, &extent)));
    *out = extent.size;
    return CKR_OK;
}

/* Not operation_run(), so that a key's value is only ever in `out`. */
static CK_RV run_whole(struct operation *operation, struct step step, struct bytes *out)
{
    size_t size = 0;
    TRY(measure_whole(operation, step, &size));
    return in_terms_of_keys(operation->method->run(operation, step, out));
}

static struct step whole(const struct key_call *call, struct view in)
{
    return (struct step){.access = call->access, .in = in, .last = true};
}

static CK_RV check_wrap_template(const struct key_call *call, const struct object *wrapped)
{
    AUTO(attributes) wanted = {0};
    bool matches = false;
    TRY(attributes_decode(object_bytes(call->key, CKA_WRAP_TEMPLATE), &wanted));
    TRY(object_matches(call->access, wrapped, &wanted, &matches));
    if (!matches)
        return FAIL(CKR_KEY_HANDLE_INVALID,
                    "the key does not match the wrapping key's CKA_WRAP_TEMPLATE");
    return CKR_OK;
}

static CK_RV check_wrappable(const struct key_call *call, const struct mechanism *mechanism,
                             const struct object *wrapped)
{
    const CK_OBJECT_CLASS class = object_number(wrapped, CKA_CLASS);
    if (!object_is_key(wrapped))
        return FAIL(CKR_KEY_HANDLE_INVALID, "the object to wrap is not a key");
    if (class == CKO_PUBLIC_KEY)
        return FAIL(CKR_KEY_NOT_WRAPPABLE, "a public key is read, not wrapped");
    if (!object_flag(wrapped, CKA_EXTRACTABLE))
        return FAIL(CKR_KEY_UNEXTRACTABLE, "the key to wrap is not extractable");
    if (class == CKO_PRIVATE_KEY && !carries_private_keys(mechanism))
        return FAIL(CKR_KEY_NOT_WRAPPABLE,
                    "a private key is wrapped with AES key wrap, KWP or CBC with padding");
    if (object_flag(wrapped, CKA_WRAP_WITH_TRUSTED)) {
        bool trusted = false;
        TRY(key_trusted(call->access, call->key, &trusted));
        if (!trusted)
            return FAIL(CKR_KEY_NOT_WRAPPABLE, "the key may be wrapped only with a trusted key");
    }
    return check_wrap_template(call, wrapped);
}

CK_RV key_call_wrap(const struct key_call *call, const struct object *wrapped, struct output out)
{
    const struct mechanism *mechanism = NULL;
    OWNED(operation) operation = NULL;
    TRY(mechanism_authorize(call->access, call->mechanism->mechanism, CKF_WRAP, call->key,
                            &mechanism));
    TRY(operation_start(mechanism, PURPOSE_ENCRYPT, call->mechanism, call->key, &operation));
    TRY(check_wrappable(call, mechanism, wrapped));

    /* Getting the value vouches for the attributes that have just been checked. */
    AUTO(bytes) content = LOCKED_BYTES;
    TRY(key_value(call->access, wrapped, &content));
    const size_t unit = zero_padding(mechanism);
    TRY(bytes_resize(&content, (content.size + unit - 1) / unit * unit));

    size_t size = 0;
    CK_RV rv = CKR_OK;
    TRY(measure_whole(operation, whole(call, VIEW(content)), &size));
    if (!output_has_room(out, size, &rv))
        return rv;
    AUTO(bytes) result = LOCKED_BYTES; /* some modes encrypt in place */
    TRY(run_whole(operation, whole(call, VIEW(content)), &result));
    return output_deliver(out, VIEW(result));
}

static CK_RV check_draft(const struct request *request, struct view wrapped)
{
    const struct attributes *draft = &request->draft;
    const struct mechanism *mechanism = request->mechanism;
    if (attributes_number(draft, CKA_CLASS) != CKO_SECRET_KEY)
        return carries_private_keys(mechanism)
                   ? CKR_OK
                   : FAIL(CKR_TEMPLATE_INCONSISTENT, "this mechanism unwraps only secret keys");

    const bool one_aes_block =
        attributes_number(draft, CKA_KEY_TYPE) == CKK_AES && wrapped.size == AES_BLOCK;
    const bool hides_length = mechanism->scheme == SCHEME_RSA_RAW ||
                              (zero_padding(mechanism) == AES_BLOCK && !one_aes_block);
    if (hides_length && !attributes_find(draft, CKA_VALUE_LEN))
        return FAIL(CKR_TEMPLATE_INCOMPLETE,
                    "with this mechanism the template needs CKA_VALUE_LEN");
    return CKR_OK;
}

static bool is_all_zeros(struct view data)
{
    uint8_t bits = 0;
    for (size_t i = 0; i < data.size; i++)
        bits |= data.data[i];
    return bits == 0;
}

static CK_RV cut_to_size(const struct request *request, size_t size, struct bytes *content)
{
    const enum scheme scheme = request->mechanism->scheme;
    const size_t unit = zero_padding(request->mechanism);
    const bool cuts_freely = scheme == SCHEME_RSA_RAW || unit == AES_BLOCK;
    if (size > content->size || (content->size - size >= unit && !cuts_freely))
        return FAIL(CKR_WRAPPED_KEY_LEN_RANGE, "the wrapped key's length is not CKA_VALUE_LEN");

    const struct view all = VIEW(*content);
    const bool keeps_end = scheme == SCHEME_RSA_RAW;
    const struct view rest = keeps_end ? view_of(all.data, all.size - size) : view_after(all, size);
    /* Short pieces of it could be guessed one by one. */
    if (request_is_guarded(request) && !is_all_zeros(rest))
        return FAIL(CKR_WRAPPED_KEY_LEN_RANGE,
                    "a key that cannot be read is not unwrapped in part");
    if (keeps_end)
        view_copy(content->data, view_after(all, rest.size));
    return bytes_resize(content, size);
}

CK_RV unwrap_content(const struct request *request, struct view wrapped, struct bytes *content)
{
    const struct key_call *call = request->call;
    OWNED(operation) operation = NULL;
    TRY(operation_start(request->mechanism, PURPOSE_DECRYPT, call->mechanism, call->key,
                        &operation));
    TRY(check_draft(request, wrapped));
    TRY(run_whole(operation, whole(call, wrapped), content));
    if (!attributes_find(&request->draft, CKA_VALUE_LEN))
        return CKR_OK;
    return cut_to_size(request, attributes_number(&request->draft, CKA_VALUE_LEN), content);
}

CK_RV rsa_encapsulate(const struct request *request, struct bytes *ciphertext,
                      struct bytes *content)
{
    const struct key_call *call = request->call;
    OWNED(operation) operation = NULL;
    size_t size = 0;
    TRY(operation_start(request->mechanism, PURPOSE_ENCRYPT, call->mechanism, call->key,
                        &operation));
    TRY(request_size(request, (struct supply){USUAL_ENCAPSULATED_SIZE, MAX_RSA_SIZE}, &size));
    TRY(bytes_resize(content, size));
    TRY(random_fill(content->data, size));
    return run_whole(operation, whole(call, VIEW(*content)), ciphertext);
}
