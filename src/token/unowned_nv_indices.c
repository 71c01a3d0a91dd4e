/* Freeing the NV indices that crashes and deletions left in the TPM. */
#include <stdio.h>

#include "base/settings.h"
#include "token/admin.h"
#include "token/state.h"

static CK_RV free_unowned_index(struct store *store, const struct unowned_index *unowned)
{
    OWNED(tpm) tpm = NULL;
    TRY(tpm_open(settings_tcti(unowned->tcti), NULL, NULL, &tpm));
    TRY(tpm_guard_free_index(tpm, unowned->index, &unowned->admin));
    return store_unowned_index_remove(store, unowned->id);
}

CK_RV free_unowned_indices(struct store *store)
{
    struct unowned_index unowned = {0};
    for (;;) {
        TRY(store_unowned_index_next(store, unowned.id, &unowned));
        if (unowned.id == 0)
            return CKR_OK;
        /* It stays on the list for the next time. */
        if (free_unowned_index(store, &unowned) != CKR_OK)
            failure_forget();
    }
}

CK_RV token_free_unowned_indices(struct store *store)
{
    AUTO(store_lock) lock = {0};
    TRY(store_lock_take(store, &lock));
    return free_unowned_indices(store);
}

CK_RV tidy_after(struct store *store, CK_RV rv)
{
    char cause[512];
    const char *noted = failure_cause(rv);
    (void)snprintf(cause, sizeof cause, "%s", noted ? noted : "");
    if (free_unowned_indices(store) != CKR_OK)
        failure_forget();
    return cause[0] && !failure_cause(rv) ? FAIL(rv, "%s", cause) : rv;
}
