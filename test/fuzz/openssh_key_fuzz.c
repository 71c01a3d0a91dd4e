/* An OpenSSH private key, after base64. A key that is accepted is the one that the file names. */
#include <stdlib.h>

#include "import/openssh_key.h"
#include "keys/ssh_public_key.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    OWNED(private_key) key = NULL;
    AUTO(bytes) encoded = {0};
    if (openssh_key_parse(view_of(data, size), &key) == CKR_OK && key &&
        ssh_encode(private_key_public(key), &encoded) == CKR_OK &&
        !memmem(data, size, encoded.data, encoded.size))
        abort();
    return 0;
}
