/* A tpm2-pkcs11 store's SQLite file. */
#include "store/old_store.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    AUTO(old_store) store = {0};
    return old_store_parse(view_of(data, size), &store) == CKR_HOST_MEMORY ? -1 : 0;
}
