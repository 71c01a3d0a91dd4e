#include "tokens/stranded_index.h"

#include <stdlib.h>

#include "cli/output.h"
#include "cli/question.h"
#include "tokens/tokens.h"
#include "tpm/inventory/pin_indices.h"

CK_RV stranded_index_next(struct store *store, struct tpm *tpm, uint32_t after, uint32_t *out)
{
    for (bool is_owned = true; is_owned; after = *out) {
        TRY(tpm_pin_index_next(tpm, after, out));
        if (*out == 0)
            break;
        TRY(store_owns_index(store, *out, &is_owned));
    }
    return CKR_OK;
}

static CK_RV read_index(const char *text, uint32_t *out)
{
    char *end = NULL;
    const unsigned long long number = strtoull(text, &end, 16);
    if (*end || number == 0 || number > UINT32_MAX)
        return FAIL(CKR_USAGE,
                    "--nv-index takes a number in hex, as 'holdfast doctor' shows it, not '%s'",
                    text);
    *out = (uint32_t)number;
    return CKR_OK;
}

static CK_RV check_stranded(struct store *store, struct tpm *tpm, uint32_t index)
{
    bool is_owned = false;
    uint32_t found = 0;
    TRY(store_owns_index(store, index, &is_owned));
    if (is_owned)
        return FAIL(CKR_FUNCTION_FAILED,
                    "the NV index 0x%08x checks the PIN of a token in this store, and goes only "
                    "with that token",
                    index);
    TRY(tpm_pin_index_next(tpm, index - 1, &found));
    if (found != index)
        return FAIL(CKR_NOT_FOUND,
                    "the TPM has no NV index 0x%08x that looks like Holdfast's; "
                    "'holdfast doctor' lists them",
                    index);
    return CKR_OK;
}

CK_RV stranded_index_delete(const struct invocation *invocation)
{
    uint32_t index = 0;
    OWNED(tpm) tpm = NULL;
    AUTO(store_lock) lock = {0};
    TRY(read_index(option(invocation, "nv-index"), &index));
    TRY(tokens_open_tpm(invocation, &tpm));
    TRY(check_stranded(invocation->store, tpm, index));
    say("The index may check the PIN of a token of another user, or in a backup. That token would "
        "then need 'holdfast pin reset' and its recovery code.");
    TRY(confirm(invocation, NULL, "Delete the NV index 0x%08x?", index));
    /* A token that was being made or restored may have it by now. */
    TRY(store_lock_take(invocation->store, &lock));
    TRY(check_stranded(invocation->store, tpm, index));
    TRY(tpm_pin_index_free(tpm, index));
    say("Deleted the NV index 0x%08x.", index);
    return CKR_OK;
}
