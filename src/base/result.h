/* CK_RV is the only result type. This header gives it a cause that a person can read. */
#pragma once

#include "base/cleanup.h"
#include "base/pkcs11.h"

/* The standard has no codes for these causes, so each borrows one that nothing else here uses. */
#define CKR_NO_TPM CKR_TOKEN_NOT_PRESENT
#define CKR_NO_PERMISSION CKR_FUNCTION_REJECTED
#define CKR_OTHER_TPM CKR_TOKEN_NOT_RECOGNIZED
#define CKR_STORE_DAMAGED CKR_GENERAL_ERROR
#define CKR_WRONG_BOOT_STATE CKR_FIPS_SELF_TEST_FAILED

/* Between layers only: a key's PIN window is not open, or the TPM refuses its ticket. */
#define CKR_NO_PIN_WINDOW (CKR_VENDOR_DEFINED | 1UL)
/* Between layers only: another writer changed the row since it was read. */
#define CKR_ROW_CHANGED (CKR_VENDOR_DEFINED | 2UL)

/* Returns a failure to the caller. What the function owns must be AUTO, OWNED or LOCKed. */
#define TRY(expression)                   \
    do {                                  \
        const CK_RV tried = (expression); \
        if (tried != CKR_OK)              \
            return tried;                 \
    } while (0)

/*
 * Keeps a cause for this thread. It may yet be dealt with, so only the debug log has it. Use FAIL.
 */
void failure_note(CK_RV rv, const char *format, ...) __attribute__((format(printf, 2, 3)));

/*
 * Evaluates to `rv`, a constant or a variable, after noting why. Call it once, where the cause is
 * known. The tool shows the text, so it names the cause and, where there is one, the remedy. It
 * never holds a secret.
 */
#define FAIL(rv, ...) (failure_note((rv), __VA_ARGS__), (CK_RV)(rv))

/* The cause that this thread last noted, if it was noted for `rv`; otherwise NULL. */
const char *failure_cause(CK_RV rv);

/* Drops the noted cause, after a failure that has been dealt with. */
void failure_forget(void);

/* Logs the cause that still stands as an error, once. For the end of a Cryptoki call or a verb. */
void failure_report(void);
