/* Random number generation functions. */
#include "crypto/random.h"
#include "cryptoki/gate.h"

CK_RV C_SeedRandom(CK_SESSION_HANDLE session, CK_BYTE *seed, CK_ULONG size)
{
    AUTO(call) call = {0};
    TRY(call_enter_session(&call, session));
    return is_buffer(seed, size) ? random_mix(view_of(seed, size)) : CKR_ARGUMENTS_BAD;
}

CK_RV C_GenerateRandom(CK_SESSION_HANDLE session, CK_BYTE *out, CK_ULONG size)
{
    AUTO(call) call = {0};
    TRY(call_enter_session(&call, session));
    return is_buffer(out, size) ? random_fill(out, size) : CKR_ARGUMENTS_BAD;
}
