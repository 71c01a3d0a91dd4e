/* General-purpose functions. interfaces.c has those that hand out function tables. */
#include <sys/prctl.h>
#include <unistd.h>

#include "base/text.h"
#include "cryptoki/gate.h"
#include "cryptoki/names.h"
#include "login/agent_presence.h"
#include "login/host_program.h"

static CK_RV check_locking(const CK_C_INITIALIZE_ARGS *arguments)
{
    const int given = !!arguments->CreateMutex + !!arguments->DestroyMutex +
                      !!arguments->LockMutex + !!arguments->UnlockMutex;
    if (given != 0 && given != 4)
        return CKR_ARGUMENTS_BAD;
    return given && !(arguments->flags & CKF_OS_LOCKING_OK) ? CKR_CANT_LOCK : CKR_OK;
}

/* The arguments' pReserved should be NULL, but libp11 and NSS pass their settings in it. */
CK_RV C_Initialize(void *init_args)
{
    if (init_args)
        TRY(check_locking(init_args));
    /* ssh-agent closes its own memory to the user's other programs, but not its helper's. */
    if (host_is_agent() && prctl(PR_SET_DUMPABLE, 0) != 0)
        return CKR_FUNCTION_FAILED;
    const CK_RV rv = gate_open();
    if (rv == CKR_OK && host_is_agent())
        agent_presence_begin(getppid());
    failure_report();
    return rv;
}

CK_RV C_Finalize(void *pReserved)
{
    TRY(pReserved ? CKR_ARGUMENTS_BAD : gate_close());
    if (host_is_agent())
        agent_presence_end();
    return CKR_OK;
}

CK_RV C_GetInfo(CK_INFO *info)
{
    AUTO(call) call = {0};
    TRY(call_enter(&call));
    if (!info)
        return CKR_ARGUMENTS_BAD;
    *info = (CK_INFO){.cryptokiVersion = {2, 40},
                      .libraryVersion = {HOLDFAST_VERSION_MAJOR, HOLDFAST_VERSION_MINOR}};
    text_pad(info->manufacturerID, sizeof info->manufacturerID, MANUFACTURER_NAME);
    text_pad(info->libraryDescription, sizeof info->libraryDescription, LIBRARY_NAME);
    return CKR_OK;
}
