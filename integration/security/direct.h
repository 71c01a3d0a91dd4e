/*
 * The simulator with nothing of Holdfast's in between. Auth values go as plain passwords, which a
 * policy treats as it does an HMAC. What is loaded here stays until direct_flush().
 */
#pragma once

#include <tss2/tss2_sys.h>

#include "support/assertions.h"
#include "tpm/authorization/guard.h"

/* How a command is authorised: by `secret` alone, or by a policy session and `secret`. */
struct authority {
    TPM2_HANDLE session;
    struct view secret;
};

#define PASSWORD(view) ((struct authority){TPM2_RS_PW, (view)})
#define POLICY(session, view) ((struct authority){(session), (view)})

/* For Tss2_Sys_* calls of a test's own. It connects on first use. */
TSS2_SYS_CONTEXT *direct(void);
TSS2L_SYS_AUTH_COMMAND direct_sessions(struct authority authority);

/* Flushes every object and session, the module's too, and disconnects. */
void direct_flush(void);

TPM2_HANDLE direct_load(const struct tpm_blob *blob);
TPM2_HANDLE direct_load_under(TPM2_HANDLE parent, const struct tpm_blob *blob);
TPM2_HANDLE direct_start_policy(void);

/* The results are without the number of the handle, session or parameter. */
TPM2_RC direct_policy_secret(TPM2_HANDLE session, TPM2_HANDLE entity, struct view secret);
void direct_policy_password(TPM2_HANDLE session);
TPM2_RC direct_sign(TPM2_HANDLE key, struct authority authority);
TPM2_RC direct_unseal(TPM2_HANDLE object, struct authority authority, struct chunk *out);
TPM2_RC direct_code(TSS2_RC rc);

/* The handle that stands for the PIN: the index, or the fallback object, loaded. */
TPM2_HANDLE direct_guard(const struct tpm_guard *guard);

/* A policy session in which the guard's PIN has been proved. */
TPM2_HANDLE direct_prove(TPM2_HANDLE guard, struct view pin);

uint32_t direct_lockout_counter(void);
