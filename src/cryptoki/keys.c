/* Key management functions. */
#include "cryptoki/functions_3.h"
#include "cryptoki/prompting.h"
#include "mechanism/key_management.h"
#include "object/envelopes.h"
#include "object/template.h"

CK_RV C_GenerateKey(CK_SESSION_HANDLE session, CK_MECHANISM *mechanism, CK_ATTRIBUTE *template,
                    CK_ULONG length, CK_OBJECT_HANDLE *out)
{
    AUTO(call) call = {0};
    TRY(call_enter_session(&call, session));
    if (!mechanism || !is_buffer(template, length) || !out)
        return CKR_ARGUMENTS_BAD;
    struct generator generator;
    AUTO(attributes) given = {0};
    OWNED(object) key = NULL;
    TRY(mechanism_generator(&call.access.token->chip, mechanism, CKF_GENERATE, &generator));
    TRY(template_read(template, length, &given));
    TRY(object_generate_secret(&call.access, generator, &given, &key));
    return app_session_add(call.session, &call.access, &key, 1, out);
}

CK_RV C_GenerateKeyPair(CK_SESSION_HANDLE session, CK_MECHANISM *mechanism,
                        CK_ATTRIBUTE *public_template, CK_ULONG public_length,
                        CK_ATTRIBUTE *private_template, CK_ULONG private_length,
                        CK_OBJECT_HANDLE *public_out, CK_OBJECT_HANDLE *private_out)
{
    AUTO(call) call = {0};
    TRY(call_enter_session(&call, session));
    if (!mechanism || !is_buffer(public_template, public_length) ||
        !is_buffer(private_template, private_length) || !public_out || !private_out)
        return CKR_ARGUMENTS_BAD;
    struct generator generator;
    AUTO(attributes) public_given = {0};
    AUTO(attributes) private_given = {0};
    TRY(mechanism_generator(&call.access.token->chip, mechanism, CKF_GENERATE_KEY_PAIR,
                            &generator));
    TRY(template_read(public_template, public_length, &public_given));
    TRY(template_read(private_template, private_length, &private_given));

    OWNED(object) public_key = NULL;
    OWNED(object) private_key = NULL;
    TRY(object_generate_pair(&call.access, generator, &public_given, &private_given, &public_key,
                             &private_key));
    struct object *const pair[] = {public_key, private_key};
    CK_OBJECT_HANDLE handles[LENGTH(pair)];
    TRY(app_session_add(call.session, &call.access, pair, LENGTH(pair), handles));
    *public_out = handles[0];
    *private_out = handles[1];
    return CKR_OK;
}

CK_RV C_WrapKey(CK_SESSION_HANDLE session, CK_MECHANISM *mechanism, CK_OBJECT_HANDLE wrapping_key,
                CK_OBJECT_HANDLE key, CK_BYTE *wrapped, CK_ULONG *wrapped_size)
{
    AUTO(call) call = {0};
    TRY(call_enter_session(&call, session));
    if (!mechanism || !wrapped_size)
        return CKR_ARGUMENTS_BAD;
    OWNED(object) outer = NULL;
    OWNED(object) inner = NULL;
    TRY(call_key(&call, wrapping_key, CKR_WRAPPING_KEY_HANDLE_INVALID, &outer));
    TRY(call_key(&call, key, CKR_KEY_HANDLE_INVALID, &inner));
    const struct key_call key_call = {&call.access, mechanism, outer, NULL};
    return key_call_wrap(&key_call, inner, (struct output){wrapped, wrapped_size});
}

/* A call that makes a key with the help of another. */
struct request {
    enum key_origin origin;
    const CK_MECHANISM *mechanism;
    CK_OBJECT_HANDLE key;
    const CK_ATTRIBUTE *template;
    CK_ULONG length;
    struct view in;           /* to unwrap or decapsulate */
    struct output ciphertext; /* from encapsulating */
};

static bool is_well_formed(const struct request *request, const CK_OBJECT_HANDLE *out)
{
    const bool encapsulating = request->origin == ORIGIN_ENCAPSULATE;
    const bool asks_size = encapsulating && !request->ciphertext.data;
    return request->mechanism && is_buffer(request->template, request->length) &&
           is_buffer(request->in.data, request->in.size) && (out || asks_size) &&
           (!encapsulating || request->ciphertext.size);
}

static CK_RV derive(const struct call *call, const struct key_call *key_call, struct object **out)
{
    OWNED(object) salt = NULL;
    CK_OBJECT_HANDLE handle = CK_INVALID_HANDLE;
    if (key_call_salt_key(key_call->mechanism, &handle))
        TRY(call_key(call, handle, CKR_KEY_HANDLE_INVALID, &salt));
    return key_call_derive(key_call, salt, out);
}

static CK_RV find_key(const struct call *call, const struct request *request, struct object **out)
{
    const bool opens = request->origin == ORIGIN_UNWRAP || request->origin == ORIGIN_DECAPSULATE;
    return call_key(call, request->key,
                    opens ? CKR_UNWRAPPING_KEY_HANDLE_INVALID : CKR_KEY_HANDLE_INVALID, out);
}

static CK_RV run_mechanism(const struct call *call, const struct request *request,
                           const struct key_call *key_call, struct object **out)
{
    if (request->origin == ORIGIN_UNWRAP)
        return key_call_unwrap(key_call, request->in, out);
    if (request->origin == ORIGIN_DERIVE)
        return derive(call, key_call, out);
    if (request->origin == ORIGIN_ENCAPSULATE)
        return key_call_encapsulate(key_call, request->ciphertext, out);
    return key_call_decapsulate(key_call, request->in, out);
}

/* During a prompt, another thread or process may have destroyed the key or limited its use. */
static CK_RV check_key_stands(const struct call *call, const struct request *request,
                              const struct object *key)
{
    OWNED(object) now = NULL;
    bool differs = false;
    TRY(find_key(call, request, &now));
    TRY(envelopes_differ(&call->access, key, now, &differs));
    return differs ? FAIL(CKR_FUNCTION_CANCELED, "the key was changed during the prompt") : CKR_OK;
}

static CK_RV run_request(struct call *call, const struct request *request, struct object **out)
{
    OWNED(object) key = NULL;
    AUTO(attributes) given = {0};
    TRY(find_key(call, request, &key));
    TRY(template_read(request->template, request->length, &given));

    AUTO(prompting) prompting = {0};
    const struct token_access access = prompting_access(&prompting, call, NULL);
    TRY(run_mechanism(call, request, &(struct key_call){&access, request->mechanism, key, &given},
                      out));
    return prompting.request ? check_key_stands(call, request, key) : CKR_OK;
}

static CK_RV make_key(CK_SESSION_HANDLE session, const struct request *request,
                      CK_OBJECT_HANDLE *out)
{
    AUTO(call) call = {0};
    TRY(call_enter_session(&call, session));
    if (!is_well_formed(request, out))
        return CKR_ARGUMENTS_BAD;
    OWNED(object) made = NULL;
    TRY(run_request(&call, request, &made));
    return made ? app_session_add(call.session, &call.access, &made, 1, out) : CKR_OK;
}

CK_RV C_UnwrapKey(CK_SESSION_HANDLE session, CK_MECHANISM *mechanism, CK_OBJECT_HANDLE key,
                  CK_BYTE *wrapped, CK_ULONG wrapped_size, CK_ATTRIBUTE *template, CK_ULONG length,
                  CK_OBJECT_HANDLE *out)
{
    const struct request request = {.origin = ORIGIN_UNWRAP,
                                    .mechanism = mechanism,
                                    .key = key,
                                    .template = template,
                                    .length = length,
                                    .in = {wrapped, wrapped_size}};
    return make_key(session, &request, out);
}

CK_RV C_DeriveKey(CK_SESSION_HANDLE session, CK_MECHANISM *mechanism, CK_OBJECT_HANDLE key,
                  CK_ATTRIBUTE *template, CK_ULONG length, CK_OBJECT_HANDLE *out)
{
    const struct request request = {.origin = ORIGIN_DERIVE,
                                    .mechanism = mechanism,
                                    .key = key,
                                    .template = template,
                                    .length = length};
    return make_key(session, &request, out);
}

CK_RV C_EncapsulateKey(CK_SESSION_HANDLE session, CK_MECHANISM *mechanism, CK_OBJECT_HANDLE key,
                       CK_ATTRIBUTE *template, CK_ULONG length, CK_BYTE *ciphertext,
                       CK_ULONG *ciphertext_size, CK_OBJECT_HANDLE *out)
{
    const struct request request = {.origin = ORIGIN_ENCAPSULATE,
                                    .mechanism = mechanism,
                                    .key = key,
                                    .template = template,
                                    .length = length,
                                    .ciphertext = {ciphertext, ciphertext_size}};
    return make_key(session, &request, out);
}

CK_RV C_DecapsulateKey(CK_SESSION_HANDLE session, CK_MECHANISM *mechanism, CK_OBJECT_HANDLE key,
                       CK_ATTRIBUTE *template, CK_ULONG length, CK_BYTE *ciphertext,
                       CK_ULONG ciphertext_size, CK_OBJECT_HANDLE *out)
{
    const struct request request = {.origin = ORIGIN_DECAPSULATE,
                                    .mechanism = mechanism,
                                    .key = key,
                                    .template = template,
                                    .length = length,
                                    .in = {ciphertext, ciphertext_size}};
    return make_key(session, &request, out);
}
