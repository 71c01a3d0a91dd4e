/* The part of samples.h that works on objects once they exist. */
#include <stdio.h>

#include "objects/samples.h"

void list_override(struct list *list, const CK_ATTRIBUTE *more, CK_ULONG length)
{
    CK_ULONG kept = 0;
    for (CK_ULONG i = 0; i < list->length; i++) {
        bool replaced = false;
        for (CK_ULONG j = 0; j < length; j++)
            replaced |= more[j].type == list->items[i].type;
        if (!replaced)
            list->items[kept++] = list->items[i];
    }
    assert_true(kept + length <= LENGTH(list->items));
    for (CK_ULONG i = 0; i < length; i++) {
        if (more[i].ulValueLen != CK_UNAVAILABLE_INFORMATION)
            list->items[kept++] = more[i];
    }
    list->length = kept;
}

int setup_empty(UNUSED void **state)
{
    fixture_reload();
    fixture_login();
    CK_OBJECT_HANDLE objects[1024];
    CK_ULONG found = 0;
    assert_ok(C_FindObjectsInit(fixture.session, NO_TEMPLATE));
    assert_ok(C_FindObjects(fixture.session, objects, LENGTH(objects), &found));
    assert_ok(C_FindObjectsFinal(fixture.session));
    for (CK_ULONG i = 0; i < found; i++)
        assert_ok(C_DestroyObject(fixture.session, objects[i]));
    return 0;
}

size_t object_count(void)
{
    return count_matches(fixture.session, NO_TEMPLATE);
}

CK_RV try_read(CK_OBJECT_HANDLE object, CK_ATTRIBUTE_TYPE type)
{
    return C_GetAttributeValue(fixture.session, object, TEMPLATE({type, NULL, 0}));
}

/* Everything that a refused call might have changed; of a template, only its size. */
struct snapshot {
    CK_ULONG sizes[48];
    uint8_t values[48][512];
};

static void take_snapshot(CK_OBJECT_HANDLE object, struct snapshot *out)
{
    static const CK_ATTRIBUTE_TYPE types[] = {CKA_CLASS,
                                              CKA_TOKEN,
                                              CKA_PRIVATE,
                                              CKA_MODIFIABLE,
                                              CKA_COPYABLE,
                                              CKA_DESTROYABLE,
                                              CKA_LABEL,
                                              CKA_UNIQUE_ID,
                                              CKA_ID,
                                              CKA_SUBJECT,
                                              CKA_VALUE,
                                              CKA_START_DATE,
                                              CKA_END_DATE,
                                              CKA_SENSITIVE,
                                              CKA_EXTRACTABLE,
                                              CKA_ALWAYS_SENSITIVE,
                                              CKA_NEVER_EXTRACTABLE,
                                              CKA_TRUSTED,
                                              CKA_WRAP_WITH_TRUSTED,
                                              CKA_ENCRYPT,
                                              CKA_DECRYPT,
                                              CKA_SIGN,
                                              CKA_VERIFY,
                                              CKA_WRAP,
                                              CKA_UNWRAP,
                                              CKA_DERIVE,
                                              CKA_CHECK_VALUE,
                                              CKA_PUBLIC_KEY_INFO,
                                              CKA_ALWAYS_AUTHENTICATE,
                                              CKA_ALLOWED_MECHANISMS,
                                              CKA_WRAP_TEMPLATE,
                                              CKA_UNWRAP_TEMPLATE,
                                              CKA_DERIVE_TEMPLATE,
                                              CKA_ENCAPSULATE_TEMPLATE,
                                              CKA_DECAPSULATE_TEMPLATE};
    _Static_assert(LENGTH(types) <= LENGTH(out->sizes), "a snapshot has room for every type");
    memset(out, 0, sizeof *out);
    for (size_t i = 0; i < LENGTH(types); i++) {
        CK_ATTRIBUTE request = {types[i], out->values[i], sizeof out->values[i]};
        if (types[i] & CKF_ARRAY_ATTRIBUTE || types[i] == CKA_ENCAPSULATE_TEMPLATE ||
            types[i] == CKA_DECAPSULATE_TEMPLATE)
            request.pValue = NULL;
        C_GetAttributeValue(fixture.session, object, &request, 1);
        out->sizes[i] = request.ulValueLen;
    }
}

static void assert_unchanged(CK_OBJECT_HANDLE object, const struct snapshot *before)
{
    struct snapshot after;
    take_snapshot(object, &after);
    assert_memory_equal(&after, before, sizeof after);
}

CK_RV try_set(CK_OBJECT_HANDLE object, CK_ATTRIBUTE *changes, CK_ULONG length)
{
    struct snapshot before;
    take_snapshot(object, &before);
    const CK_RV rv = C_SetAttributeValue(fixture.session, object, changes, length);
    if (rv != CKR_OK)
        assert_unchanged(object, &before);
    return rv;
}

CK_RV try_copy(CK_OBJECT_HANDLE object, CK_ATTRIBUTE *changes, CK_ULONG length,
               CK_OBJECT_HANDLE *out)
{
    struct snapshot before;
    take_snapshot(object, &before);
    const size_t objects = object_count();
    CK_OBJECT_HANDLE copy = CK_INVALID_HANDLE;
    const CK_RV rv = C_CopyObject(fixture.session, object, changes, length, out ? out : &copy);
    assert_unchanged(object, &before);
    assert_int_equal(object_count(), objects + (rv == CKR_OK));
    return rv;
}

CK_OBJECT_HANDLE copy_of(CK_OBJECT_HANDLE object, CK_ATTRIBUTE *changes, CK_ULONG length)
{
    CK_OBJECT_HANDLE copy = CK_INVALID_HANDLE;
    assert_ok(try_copy(object, changes, length, &copy));
    return copy;
}

CK_RV try_wrapping(CK_OBJECT_HANDLE wrapping_key, CK_OBJECT_HANDLE key, struct chunk *out)
{
    struct chunk wrapped;
    CK_ULONG size = sizeof wrapped.data;
    TRY(C_WrapKey(fixture.session, MECHANISM(CKM_AES_KEY_WRAP_KWP), wrapping_key, key, wrapped.data,
                  &size));
    if (out)
        *out = chunk_of(view_of(wrapped.data, size));
    return CKR_OK;
}

CK_RV try_expand(CK_OBJECT_HANDLE base, const CK_ATTRIBUTE *extra, CK_ULONG length,
                 CK_OBJECT_HANDLE *out)
{
    struct hkdf_parameters hkdf = {
        .bExpand = CK_TRUE, .prfHashMechanism = CKM_SHA256, .ulSaltType = CKF_HKDF_SALT_NULL};
    struct list list = {.items = {NUMBER(CKA_CLASS, CKO_SECRET_KEY),
                                  NUMBER(CKA_KEY_TYPE, CKK_GENERIC_SECRET),
                                  NUMBER(CKA_VALUE_LEN, 16)},
                        .length = 3};
    list_override(&list, extra, length);
    CK_OBJECT_HANDLE key = CK_INVALID_HANDLE;
    return C_DeriveKey(fixture.session, MECHANISM_WITH(CKM_HKDF_DERIVE, hkdf), base, list.items,
                       list.length, out ? out : &key);
}

CK_OBJECT_HANDLE reloaded(CK_OBJECT_HANDLE object)
{
    const struct chunk id = get_bytes(fixture.session, object, CKA_UNIQUE_ID);
    fixture_reload();
    fixture_login();
    return only_match(fixture.session, TEMPLATE(BYTES(CKA_UNIQUE_ID, VIEW(id))));
}

void become(CK_USER_TYPE user)
{
    assert_ok(C_Logout(fixture.session));
    assert_ok(C_Login(fixture.session, user, PIN(user == CKU_SO ? SO_PIN : USER_PIN)));
}

void expect_attributes(CK_OBJECT_HANDLE object, const CK_ATTRIBUTE *expected, CK_ULONG length,
                       const char *file, int line)
{
    for (CK_ULONG i = 0; i < length; i++) {
        char name[48];
        snprintf(name, sizeof name, "reading attribute %#lx", expected[i].type);
        struct chunk actual = {0};
        expect_result(try_get(fixture.session, object, expected[i].type, &actual), CKR_OK, name,
                      file, line);
        const struct view wanted = view_of(expected[i].pValue, expected[i].ulValueLen);
        if (!view_equal(VIEW(actual), wanted))
            print_error("%s gave another value\n", name);
        expect_view(VIEW(actual), wanted, file, line);
    }
}
