/* A file given to `holdfast import`, up to where it would need a passphrase. */
#include <stdlib.h>

#include "crypto/x509/certificate.h"
#include "import/file_contents.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static CK_RV decline(UNUSED void *context, UNUSED struct view *out)
{
    return FAIL(CKR_FUNCTION_CANCELED, "cancelled");
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    AUTO(file_contents) contents = {0};
    failure_forget();
    const CK_RV rv = file_contents_read(view_of(data, size),
                                        (struct passphrase_source){.get = decline}, &contents);
    if (rv != CKR_OK && rv != CKR_HOST_MEMORY && !failure_cause(rv))
        abort();
    for (size_t i = 0; i < contents.file.certificates_size; i++) {
        AUTO(certificate_facts) facts = {0};
        struct public_key key;
        (void)!certificate_describe(VIEW(contents.file.certificates[i]), &facts);
        (void)!certificate_public_key(VIEW(contents.file.certificates[i]), &key);
    }
    return 0;
}
