/* A tpm2-pkcs11 store's SQLite file. */
#include "store/migrate/tpm2_pkcs11_store.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    AUTO(tpm2_pkcs11_store) store = {0};
    return tpm2_pkcs11_store_parse(view_of(data, size), &store) == CKR_HOST_MEMORY ? -1 : 0;
}
