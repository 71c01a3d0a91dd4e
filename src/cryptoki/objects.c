/* Object management functions. */
#include "cryptoki/functions_3.h"
#include "cryptoki/gate.h"
#include "object/change.h"
#include "object/read.h"
#include "object/template.h"

CK_RV C_CreateObject(CK_SESSION_HANDLE session, CK_ATTRIBUTE *template, CK_ULONG length,
                     CK_OBJECT_HANDLE *out)
{
    AUTO(call) call = {0};
    TRY(call_enter_session(&call, session));
    if (!is_buffer(template, length) || !out)
        return CKR_ARGUMENTS_BAD;
    AUTO(attributes) given = {0};
    OWNED(object) object = NULL;
    TRY(template_read(template, length, &given));
    TRY(object_create(&call.access, &given, &object));
    return app_session_add(call.session, &call.access, &object, 1, out);
}

CK_RV C_CopyObject(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE handle, CK_ATTRIBUTE *template,
                   CK_ULONG length, CK_OBJECT_HANDLE *out)
{
    AUTO(call) call = {0};
    TRY(call_enter_session(&call, session));
    if (!is_buffer(template, length) || !out)
        return CKR_ARGUMENTS_BAD;
    AUTO(attributes) changes = {0};
    OWNED(object) original = NULL;
    OWNED(object) copy = NULL;
    TRY(call_object(&call, handle, &original));
    TRY(template_read(template, length, &changes));
    TRY(object_copy(&call.access, original, &changes, &copy));
    return app_session_add(call.session, &call.access, &copy, 1, out);
}

CK_RV C_DestroyObject(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE handle)
{
    AUTO(call) call = {0};
    TRY(call_enter_session(&call, session));
    return handles_destroy(call.slot->handles, &call.access, handle);
}

CK_RV C_GetObjectSize(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE handle, CK_ULONG *size)
{
    AUTO(call) call = {0};
    TRY(call_enter_session(&call, session));
    if (!size)
        return CKR_ARGUMENTS_BAD;
    OWNED(object) object = NULL;
    TRY(call_object(&call, handle, &object));
    *size = object_size(object);
    return CKR_OK;
}

CK_RV C_GetAttributeValue(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE handle,
                          CK_ATTRIBUTE *template, CK_ULONG length)
{
    AUTO(call) call = {0};
    TRY(call_enter_session(&call, session));
    if (!is_buffer(template, length))
        return CKR_ARGUMENTS_BAD;
    OWNED(object) object = NULL;
    TRY(call_object(&call, handle, &object));
    return object_get_attributes(&call.access, object, template, length);
}

CK_RV C_SetAttributeValue(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE handle,
                          CK_ATTRIBUTE *template, CK_ULONG length)
{
    AUTO(call) call = {0};
    TRY(call_enter_session(&call, session));
    if (!is_buffer(template, length))
        return CKR_ARGUMENTS_BAD;
    AUTO(attributes) changes = {0};
    TRY(template_read(template, length, &changes));
    return handles_change(call.slot->handles, &call.access, handle, &changes);
}

static CK_RV begin_search(CK_SESSION_HANDLE session, enum search_scope scope,
                          const CK_ATTRIBUTE *template, CK_ULONG length)
{
    AUTO(call) call = {0};
    TRY(call_enter_session(&call, session));
    if (!is_buffer(template, length))
        return CKR_ARGUMENTS_BAD;
    if (call.session->search)
        return CKR_OPERATION_ACTIVE;
    return search_begin(call.slot->handles, &call.access, scope, template, length,
                        &call.session->search);
}

CK_RV C_FindObjectsInit(CK_SESSION_HANDLE session, CK_ATTRIBUTE *template, CK_ULONG length)
{
    return begin_search(session, SEARCH_AS_2_40, template, length);
}

CK_RV find_objects_init_3(CK_SESSION_HANDLE session, CK_ATTRIBUTE *template, CK_ULONG length)
{
    return begin_search(session, SEARCH_ALL_CLASSES, template, length);
}

CK_RV C_FindObjects(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE *found, CK_ULONG capacity,
                    CK_ULONG *length)
{
    AUTO(call) call = {0};
    TRY(call_resume_session(&call, session));
    if (!is_buffer(found, capacity) || !length)
        return CKR_ARGUMENTS_BAD;
    if (!call.session->search)
        return CKR_OPERATION_NOT_INITIALIZED;
    return search_continue(call.session->search, &call.access, found, capacity, length);
}

CK_RV C_FindObjectsFinal(CK_SESSION_HANDLE session)
{
    AUTO(call) call = {0};
    TRY(call_resume_session(&call, session));
    if (!call.session->search)
        return CKR_OPERATION_NOT_INITIALIZED;
    app_session_end_search(call.session);
    return CKR_OK;
}
