/* The YAML and the envelopes in a tpm2-pkcs11 store. One input is read as each of them. */
#include <stdlib.h>

#include "migrate/tpm2_pkcs11_object.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const struct view input = view_of(data, size);
    struct tpm2_pkcs11_token_config config;
    struct tpm2_pkcs11_parent parent;
    AUTO(tpm2_pkcs11_object) object = {0};
    AUTO(bytes) content = {0};
    (void)!tpm2_pkcs11_token_config_parse(input, &config);
    (void)!tpm2_pkcs11_parent_parse(input, &parent);
    if (tpm2_pkcs11_object_parse(input, &object) != CKR_OK)
        return 0;
    /* No row may yield a key that works without the PIN. */
    if (object.blob.private_area.size > 0 && !attributes_flag(&object.template, CKA_PRIVATE))
        abort();
    (void)!tpm2_pkcs11_envelope_open(&(struct secret){0}, object.sealed, &content);
    return 0;
}
