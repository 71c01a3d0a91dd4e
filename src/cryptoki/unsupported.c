/* The functions that Holdfast does not offer, and the two that no token does any more. */
#include "cryptoki/unsupported.h"

#include "cryptoki/gate.h"

static CK_RV refuse(void)
{
    AUTO(call) call = {0};
    TRY(call_enter(&call));
    return CKR_FUNCTION_NOT_SUPPORTED;
}

static CK_RV refuse_parallel(CK_SESSION_HANDLE session)
{
    AUTO(call) call = {0};
    TRY(call_enter_session(&call, session));
    return CKR_FUNCTION_NOT_PARALLEL;
}

CK_RV C_GetFunctionStatus(CK_SESSION_HANDLE session)
{
    return refuse_parallel(session);
}

CK_RV C_CancelFunction(CK_SESSION_HANDLE session)
{
    return refuse_parallel(session);
}

#define UNSUPPORTED(name, ...) \
    CK_RV name(__VA_ARGS__)    \
    {                          \
        return refuse();       \
    }

UNSUPPORTED(C_WaitForSlotEvent, UNUSED CK_FLAGS a, UNUSED CK_SLOT_ID *b, UNUSED void *c)
UNSUPPORTED(no_message_init, UNUSED CK_SESSION_HANDLE a, UNUSED CK_MECHANISM *b,
            UNUSED CK_OBJECT_HANDLE c)
UNSUPPORTED(no_message_final, UNUSED CK_SESSION_HANDLE a)
UNSUPPORTED(no_cipher_message, UNUSED CK_SESSION_HANDLE a, UNUSED void *b, UNUSED CK_ULONG c,
            UNUSED CK_BYTE *d, UNUSED CK_ULONG e, UNUSED CK_BYTE *f, UNUSED CK_ULONG g,
            UNUSED CK_BYTE *h, UNUSED CK_ULONG *i)
UNSUPPORTED(no_cipher_begin, UNUSED CK_SESSION_HANDLE a, UNUSED void *b, UNUSED CK_ULONG c,
            UNUSED CK_BYTE *d, UNUSED CK_ULONG e)
UNSUPPORTED(no_cipher_next, UNUSED CK_SESSION_HANDLE a, UNUSED void *b, UNUSED CK_ULONG c,
            UNUSED CK_BYTE *d, UNUSED CK_ULONG e, UNUSED CK_BYTE *f, UNUSED CK_ULONG *g,
            UNUSED CK_FLAGS h)
UNSUPPORTED(no_signature_begin, UNUSED CK_SESSION_HANDLE a, UNUSED void *b, UNUSED CK_ULONG c)
UNSUPPORTED(no_sign_message, UNUSED CK_SESSION_HANDLE a, UNUSED void *b, UNUSED CK_ULONG c,
            UNUSED CK_BYTE *d, UNUSED CK_ULONG e, UNUSED CK_BYTE *f, UNUSED CK_ULONG *g)
UNSUPPORTED(no_verify_message, UNUSED CK_SESSION_HANDLE a, UNUSED void *b, UNUSED CK_ULONG c,
            UNUSED CK_BYTE *d, UNUSED CK_ULONG e, UNUSED CK_BYTE *f, UNUSED CK_ULONG g)
UNSUPPORTED(no_verify_signature_init, UNUSED CK_SESSION_HANDLE a, UNUSED CK_MECHANISM *b,
            UNUSED CK_OBJECT_HANDLE c, UNUSED CK_BYTE *d, UNUSED CK_ULONG e)
UNSUPPORTED(no_verify_signature, UNUSED CK_SESSION_HANDLE a, UNUSED CK_BYTE *b, UNUSED CK_ULONG c)
UNSUPPORTED(no_validation_flags, UNUSED CK_SESSION_HANDLE a, UNUSED CK_ULONG b, UNUSED CK_FLAGS *c)
UNSUPPORTED(no_async_complete, UNUSED CK_SESSION_HANDLE a, UNUSED CK_UTF8CHAR *b, UNUSED void *c)
UNSUPPORTED(no_async_get_id, UNUSED CK_SESSION_HANDLE a, UNUSED CK_UTF8CHAR *b, UNUSED CK_ULONG *c)
UNSUPPORTED(no_async_join, UNUSED CK_SESSION_HANDLE a, UNUSED CK_UTF8CHAR *b, UNUSED CK_ULONG c,
            UNUSED CK_BYTE *d, UNUSED CK_ULONG e)
UNSUPPORTED(no_wrap_authenticated, UNUSED CK_SESSION_HANDLE a, UNUSED CK_MECHANISM *b,
            UNUSED CK_OBJECT_HANDLE c, UNUSED CK_OBJECT_HANDLE d, UNUSED CK_BYTE *e,
            UNUSED CK_ULONG f, UNUSED CK_BYTE *g, UNUSED CK_ULONG *h)
UNSUPPORTED(no_unwrap_authenticated, UNUSED CK_SESSION_HANDLE a, UNUSED CK_MECHANISM *b,
            UNUSED CK_OBJECT_HANDLE c, UNUSED CK_BYTE *d, UNUSED CK_ULONG e, UNUSED CK_ATTRIBUTE *f,
            UNUSED CK_ULONG g, UNUSED CK_BYTE *h, UNUSED CK_ULONG i, UNUSED CK_OBJECT_HANDLE *j)
