#include "token/deferred_login.h"

#include <stdlib.h>

CK_RV deferred_login(struct slots *slots, struct slot *slot, struct view pin)
{
    if (!openssh_starts_offer(slot->login, pin))
        return openssh_login(slot->login, pin);
    AUTO(ids) ids = {0};
    TRY(slots_list(slots, true, &ids));
    struct slot **all = calloc(ids.size + 1, sizeof(struct slot *));
    struct login **logins = calloc(ids.size + 1, sizeof(struct login *));
    CK_RV rv = all && logins ? CKR_OK : CKR_HOST_MEMORY;
    size_t length = 0;
    for (size_t i = 0; i < ids.size && rv == CKR_OK; i++) {
        rv = slots_get(slots, (CK_SLOT_ID)ids.items[i], &all[length]);
        if (all[length]) {
            logins[length] = all[length]->login;
            length++;
        }
    }
    if (rv == CKR_OK)
        rv = openssh_offer_pin(slot->login, logins, length, pin);
    while (length > 0)
        slot_release(all[--length]);
    free(all);
    free(logins);
    return rv;
}
