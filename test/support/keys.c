#include "support/keys.h"

#include "support/templates.h"

struct list {
    CK_ATTRIBUTE items[64];
    CK_ULONG count;
};

static void add(struct list *list, const CK_ATTRIBUTE *more, CK_ULONG count)
{
    assert_true(list->count + count <= LENGTH(list->items));
    for (CK_ULONG i = 0; i < count; i++)
        list->items[list->count++] = more[i];
}

static struct pair new_pair(CK_SESSION_HANDLE session, CK_MECHANISM_TYPE type, CK_ATTRIBUTE shape,
                            const CK_ATTRIBUTE *extra, CK_ULONG count)
{
    static const CK_ATTRIBUTE_TYPE mirrored[][2] = {
        {CKA_TOKEN, CKA_TOKEN},
        {CKA_LABEL, CKA_LABEL},
        {CKA_ID, CKA_ID},
        {CKA_UNWRAP, CKA_WRAP},
        {CKA_DECAPSULATE, CKA_ENCAPSULATE},
    };
    struct list public_half = {.items = {shape}, .count = 1};
    struct list private_half = {0};
    add(&private_half, extra, count);
    for (CK_ULONG i = 0; i < count; i++)
        for (size_t j = 0; j < LENGTH(mirrored); j++)
            if (extra[i].type == mirrored[j][0])
                add(&public_half, TEMPLATE({mirrored[j][1], extra[i].pValue, extra[i].ulValueLen}));

    struct pair pair = {0};
    assert_ok(C_GenerateKeyPair(session, MECHANISM(type), public_half.items, public_half.count,
                                private_half.items, private_half.count, &pair.public_key,
                                &pair.private_key));
    return pair;
}

struct pair new_ec_pair(CK_SESSION_HANDLE session, struct view curve, const CK_ATTRIBUTE *extra,
                        CK_ULONG count)
{
    return new_pair(session, CKM_EC_KEY_PAIR_GEN, BYTES(CKA_EC_PARAMS, curve), extra, count);
}

struct pair new_rsa_pair(CK_SESSION_HANDLE session, CK_ULONG bits, const CK_ATTRIBUTE *extra,
                         CK_ULONG count)
{
    return new_pair(session, CKM_RSA_PKCS_KEY_PAIR_GEN, NUMBER(CKA_MODULUS_BITS, bits), extra,
                    count);
}

CK_OBJECT_HANDLE new_aes_key(CK_SESSION_HANDLE session, CK_ULONG size, const CK_ATTRIBUTE *extra,
                             CK_ULONG count)
{
    struct list all = {.items = {NUMBER(CKA_VALUE_LEN, size)}, .count = 1};
    add(&all, extra, count);
    CK_OBJECT_HANDLE key = CK_INVALID_HANDLE;
    assert_ok(C_GenerateKey(session, MECHANISM(CKM_AES_KEY_GEN), all.items, all.count, &key));
    return key;
}

CK_OBJECT_HANDLE new_secret_key(CK_SESSION_HANDLE session, CK_KEY_TYPE type, struct view content,
                                const CK_ATTRIBUTE *extra, CK_ULONG count)
{
    struct list all = {0};
    add(&all, TEMPLATE(NUMBER(CKA_CLASS, CKO_SECRET_KEY), NUMBER(CKA_KEY_TYPE, type),
                       BYTES(CKA_VALUE, content)));
    add(&all, extra, count);
    return new_object(session, all.items, all.count);
}

CK_OBJECT_HANDLE new_object(CK_SESSION_HANDLE session, CK_ATTRIBUTE *attributes, CK_ULONG count)
{
    CK_OBJECT_HANDLE object = CK_INVALID_HANDLE;
    assert_ok(C_CreateObject(session, attributes, count, &object));
    return object;
}

static size_t search(CK_SESSION_HANDLE session, CK_ATTRIBUTE *attributes, CK_ULONG count,
                     CK_OBJECT_HANDLE *last)
{
    size_t total = 0;
    assert_ok(C_FindObjectsInit(session, attributes, count));
    for (CK_ULONG found = 1; found > 0; total += found)
        assert_ok(C_FindObjects(session, last, 1, &found));
    assert_ok(C_FindObjectsFinal(session));
    return total;
}

size_t count_matches(CK_SESSION_HANDLE session, CK_ATTRIBUTE *attributes, CK_ULONG count)
{
    CK_OBJECT_HANDLE object = CK_INVALID_HANDLE;
    return search(session, attributes, count, &object);
}

CK_OBJECT_HANDLE only_match(CK_SESSION_HANDLE session, CK_ATTRIBUTE *attributes, CK_ULONG count)
{
    CK_OBJECT_HANDLE object = CK_INVALID_HANDLE;
    assert_int_equal(search(session, attributes, count, &object), 1);
    return object;
}

CK_RV try_get(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE object, CK_ATTRIBUTE_TYPE type,
              struct chunk *out)
{
    CK_ATTRIBUTE attribute = {type, out->data, sizeof out->data};
    TRY(C_GetAttributeValue(session, object, &attribute, 1));
    out->size = attribute.ulValueLen;
    return CKR_OK;
}

struct chunk get_bytes(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE object, CK_ATTRIBUTE_TYPE type)
{
    struct chunk content = {0};
    assert_ok(try_get(session, object, type, &content));
    return content;
}

bool get_flag(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE object, CK_ATTRIBUTE_TYPE type)
{
    const struct chunk content = get_bytes(session, object, type);
    assert_int_equal(content.size, sizeof(CK_BBOOL));
    assert_in_range(content.data[0], CK_FALSE, CK_TRUE);
    return content.data[0];
}

CK_ULONG get_number(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE object, CK_ATTRIBUTE_TYPE type)
{
    const struct chunk content = get_bytes(session, object, type);
    CK_ULONG number = 0;
    assert_int_equal(content.size, sizeof number);
    memcpy(&number, content.data, sizeof number);
    return number;
}

CK_RV try_sign(CK_SESSION_HANDLE session, CK_MECHANISM *mechanism, CK_OBJECT_HANDLE key,
               struct view message, struct chunk *signature)
{
    CK_ULONG size = sizeof signature->data;
    TRY(C_SignInit(session, mechanism, key));
    TRY(C_Sign(session, (CK_BYTE *)message.data, message.size, signature->data, &size));
    signature->size = size;
    return CKR_OK;
}

struct chunk sign_with(CK_SESSION_HANDLE session, CK_MECHANISM *mechanism, CK_OBJECT_HANDLE key,
                       struct view message)
{
    struct chunk signature = {0};
    assert_ok(try_sign(session, mechanism, key, message, &signature));
    return signature;
}

CK_RV try_verify(CK_SESSION_HANDLE session, CK_MECHANISM *mechanism, CK_OBJECT_HANDLE key,
                 struct view message, struct view signature)
{
    TRY(C_VerifyInit(session, mechanism, key));
    return C_Verify(session, (CK_BYTE *)message.data, message.size, (CK_BYTE *)signature.data,
                    signature.size);
}
