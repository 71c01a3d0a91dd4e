/* The file given to `holdfast restore`, which is also the form of a store. */
#include "input.h"
#include "stored.h"
#include "support/snapshot.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    OWNED(store) store = NULL;
    AUTO(ids) slots = {0};
    if (snapshot_of_image(view_of(data, size), &store) != CKR_OK ||
        store_slots(store, &slots) != CKR_OK)
        return 0;
    stored_read_loose_indices(store);
    for (size_t i = 0; i < slots.size; i++)
        stored_read_token(store, slots.items[i], 0);
    return 0;
}
