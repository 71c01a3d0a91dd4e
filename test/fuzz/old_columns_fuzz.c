/* The YAML and the envelopes in a tpm2-pkcs11 store. One input is read as each of them. */
#include <stdlib.h>

#include "old_object.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const struct view input = view_of(data, size);
    struct old_token_config config;
    struct old_parent parent;
    AUTO(old_object) object = {0};
    AUTO(bytes) content = {0};
    (void)!old_token_config_parse(input, &config);
    (void)!old_parent_parse(input, &parent);
    if (old_object_parse(input, &object) != CKR_OK)
        return 0;
    /* No row may yield a key that works without the PIN. */
    if (object.blob.private_area.size > 0 && !attributes_flag(&object.template, CKA_PRIVATE))
        abort();
    (void)!old_envelope_open(&(struct secret){0}, object.sealed, &content);
    return 0;
}
