#include "mechanisms/calls.h"

#include <openssl/core_names.h>
#include <openssl/x509.h>

#include "cryptoki/functions_3.h"

struct view sample(size_t seed, size_t size)
{
    static uint8_t pool[1 << 17];
    static uint32_t state = 1;
    for (size_t i = state == 1 ? 0 : sizeof pool; i < sizeof pool; i++) {
        state = state * 1664525 + 1013904223;
        pool[i] = (uint8_t)(state >> 24);
    }
    assert_true(seed * 101 + size <= sizeof pool);
    return view_of(pool + seed * 101, size);
}

bool is_advertised(CK_MECHANISM_TYPE type)
{
    return C_GetMechanismInfo(fixture.slot, type, &(CK_MECHANISM_INFO){0}) == CKR_OK;
}

static CK_RV digest_init(CK_SESSION_HANDLE session, CK_MECHANISM *mechanism,
                         UNUSED CK_OBJECT_HANDLE key)
{
    return C_DigestInit(session, mechanism);
}

const struct calls encrypting = {C_EncryptInit, C_Encrypt, C_EncryptUpdate, NULL, C_EncryptFinal};
const struct calls decrypting = {C_DecryptInit, C_Decrypt, C_DecryptUpdate, NULL, C_DecryptFinal};
const struct calls signing = {C_SignInit, C_Sign, NULL, C_SignUpdate, C_SignFinal};
const struct calls digesting = {digest_init, C_Digest, NULL, C_DigestUpdate, C_DigestFinal};
const struct calls signing_to_recover = {.init = C_SignRecoverInit, .whole = C_SignRecover};
const struct calls recovering = {.init = C_VerifyRecoverInit, .whole = C_VerifyRecover};

CK_RV try_whole(const struct calls *calls, CK_MECHANISM *mechanism, CK_OBJECT_HANDLE key,
                struct view in, struct chunk *out)
{
    CK_ULONG size = sizeof out->data;
    TRY(calls->init(fixture.session, mechanism, key));
    TRY(calls->whole(fixture.session, INPUT(in), out->data, &size));
    out->size = size;
    return CKR_OK;
}

static void append_output(CK_C_Encrypt call, struct view in, struct chunk *out)
{
    CK_ULONG size = 0;
    assert_ok(call(fixture.session, INPUT(in), NULL, &size));
    assert_true(size <= sizeof out->data - out->size);
    assert_ok(call(fixture.session, INPUT(in), out->data + out->size, &size));
    out->size += size;
}

struct chunk in_one_part(const struct calls *calls, CK_MECHANISM *mechanism, CK_OBJECT_HANDLE key,
                         struct view in)
{
    struct chunk out = {0};
    assert_ok(calls->init(fixture.session, mechanism, key));
    append_output(calls->whole, in, &out);
    return out;
}

struct chunk in_parts(const struct calls *calls, CK_MECHANISM *mechanism, CK_OBJECT_HANDLE key,
                      struct view in, size_t part_size)
{
    struct chunk out = {0};
    assert_ok(calls->init(fixture.session, mechanism, key));
    while (in.size > 0) {
        const struct view part = view_of(in.data, in.size < part_size ? in.size : part_size);
        if (calls->update)
            append_output(calls->update, part, &out);
        else
            assert_ok(calls->absorb(fixture.session, INPUT(part)));
        in = view_after(in, part.size);
    }
    CK_ULONG size = 0;
    assert_ok(calls->final(fixture.session, NULL, &size));
    assert_true(size <= sizeof out.data - out.size);
    assert_ok(calls->final(fixture.session, out.data + out.size, &size));
    out.size += size;
    return out;
}

void assert_gives(const struct calls *calls, CK_MECHANISM *mechanism, CK_OBJECT_HANDLE key,
                  struct view in, struct view expected)
{
    const struct chunk whole = in_one_part(calls, mechanism, key, in);
    assert_view_equal(VIEW(whole), expected);
    if (!calls->final)
        return;
    const struct chunk joined = in_parts(calls, mechanism, key, in, in.size / 7 + 1);
    assert_view_equal(VIEW(joined), expected);
}

void assert_verifies(CK_MECHANISM *mechanism, CK_OBJECT_HANDLE key, struct view message,
                     struct view signature)
{
    assert_ok(try_verify(fixture.session, mechanism, key, message, signature));

    assert_ok(C_VerifyInit(fixture.session, mechanism, key));
    assert_ok(C_VerifyUpdate(fixture.session, (CK_BYTE *)message.data, message.size / 2));
    assert_ok(C_VerifyUpdate(fixture.session, INPUT(view_after(message, message.size / 2))));
    assert_ok(C_VerifyFinal(fixture.session, INPUT(signature)));

    struct chunk changed = chunk_of(signature);
    changed.data[changed.size - 1] ^= 1;
    assert_rv(try_verify(fixture.session, mechanism, key, message, VIEW(changed)),
              CKR_SIGNATURE_INVALID);
    assert_rv(try_verify(fixture.session, mechanism, key, message,
                         view_of(signature.data, signature.size - 1)),
              CKR_SIGNATURE_LEN_RANGE);
    if (message.size < 2 || message.size > sizeof changed.data)
        return;
    changed = chunk_of(message);
    changed.data[1] ^= 1;
    assert_rv(try_verify(fixture.session, mechanism, key, VIEW(changed), signature),
              CKR_SIGNATURE_INVALID);
}

CK_RV try_wrap(CK_MECHANISM *mechanism, CK_OBJECT_HANDLE wrapping, CK_OBJECT_HANDLE key,
               struct chunk *out)
{
    CK_ULONG size = 0;
    TRY(C_WrapKey(fixture.session, mechanism, wrapping, key, NULL, &size));
    assert_true(size <= sizeof out->data);
    TRY(C_WrapKey(fixture.session, mechanism, wrapping, key, out->data, &size));
    out->size = size;
    return CKR_OK;
}

CK_RV try_unwrap(CK_MECHANISM *mechanism, CK_OBJECT_HANDLE key, struct view wrapped,
                 CK_ATTRIBUTE *attributes, CK_ULONG length, CK_OBJECT_HANDLE *made)
{
    return C_UnwrapKey(fixture.session, mechanism, key, INPUT(wrapped), attributes, length,
                       made ? made : &(CK_OBJECT_HANDLE){0});
}

CK_RV try_derive(CK_MECHANISM *mechanism, CK_OBJECT_HANDLE key, CK_ATTRIBUTE *attributes,
                 CK_ULONG length, CK_OBJECT_HANDLE *made)
{
    return C_DeriveKey(fixture.session, mechanism, key, attributes, length,
                       made ? made : &(CK_OBJECT_HANDLE){0});
}

CK_RV try_encapsulate(CK_MECHANISM *mechanism, CK_OBJECT_HANDLE key, CK_ATTRIBUTE *attributes,
                      CK_ULONG length, struct chunk *ciphertext, CK_OBJECT_HANDLE *made)
{
    CK_ULONG size = sizeof ciphertext->data;
    TRY(C_EncapsulateKey(fixture.session, mechanism, key, attributes, length, ciphertext->data,
                         &size, made ? made : &(CK_OBJECT_HANDLE){0}));
    ciphertext->size = size;
    return CKR_OK;
}

CK_RV try_decapsulate(CK_MECHANISM *mechanism, CK_OBJECT_HANDLE key, struct view ciphertext,
                      CK_ATTRIBUTE *attributes, CK_ULONG length, CK_OBJECT_HANDLE *made)
{
    return C_DecapsulateKey(fixture.session, mechanism, key, attributes, length, INPUT(ciphertext),
                            made ? made : &(CK_OBJECT_HANDLE){0});
}

void assert_value(CK_OBJECT_HANDLE key, struct view expected)
{
    const struct chunk actual = get_bytes(fixture.session, key, CKA_VALUE);
    assert_view_equal(VIEW(actual), expected);
}

CK_OBJECT_HANDLE new_public_key_from(EVP_PKEY *reference)
{
    struct chunk info = {0};
    info.size = (size_t)i2d_PUBKEY(reference, &(uint8_t *){info.data});
    const CK_KEY_TYPE type = EVP_PKEY_is_a(reference, "EC") ? CKK_EC : CKK_RSA;
    return new_object(fixture.session,
                      TEMPLATE(NUMBER(CKA_CLASS, CKO_PUBLIC_KEY), NUMBER(CKA_KEY_TYPE, type),
                               BYTES(CKA_PUBLIC_KEY_INFO, VIEW(info)), YES(CKA_WRAP),
                               YES(CKA_ENCAPSULATE)));
}

struct twin new_twin(EVP_PKEY *reference, const CK_ATTRIBUTE *extra, CK_ULONG length)
{
    CK_ATTRIBUTE all[8] = {YES(CKA_UNWRAP), YES(CKA_DECAPSULATE), YES(CKA_DERIVE)};
    assert_non_null(reference);
    assert_true(3 + length <= LENGTH(all));
    for (CK_ULONG i = 0; i < length; i++)
        all[3 + i] = extra[i];
    return (struct twin){
        .reference = reference,
        .public_key = new_public_key_from(reference),
        .private_key = new_private_key_from(fixture.session, reference, all, 3 + length),
    };
}

void twin_clear(struct twin *twin)
{
    EVP_PKEY_free(twin->reference);
    *twin = (struct twin){0};
}

struct chunk point_of(EVP_PKEY *key)
{
    struct chunk point = {0};
    assert_true(EVP_PKEY_get_octet_string_param(key, OSSL_PKEY_PARAM_PUB_KEY, point.data,
                                                sizeof point.data, &point.size));
    return point;
}
