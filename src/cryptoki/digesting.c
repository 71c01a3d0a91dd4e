/* Message digesting functions. */
#include "cryptoki/operation_steps.h"

CK_RV C_DigestInit(CK_SESSION_HANDLE session, CK_MECHANISM *mechanism)
{
    return step_init(session, PURPOSE_DIGEST, mechanism, CK_INVALID_HANDLE);
}

CK_RV C_Digest(CK_SESSION_HANDLE session, CK_BYTE *data, CK_ULONG data_size, CK_BYTE *digest,
               CK_ULONG *digest_size)
{
    return step_whole(session, PURPOSE_DIGEST, view_of(data, data_size), digest, digest_size);
}

CK_RV C_DigestUpdate(CK_SESSION_HANDLE session, CK_BYTE *part, CK_ULONG part_size)
{
    return step_absorb(session, PURPOSE_DIGEST, view_of(part, part_size));
}

CK_RV C_DigestKey(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE key)
{
    return step_absorb_key(session, key);
}

CK_RV C_DigestFinal(CK_SESSION_HANDLE session, CK_BYTE *digest, CK_ULONG *digest_size)
{
    return step_final(session, PURPOSE_DIGEST, digest, digest_size);
}
