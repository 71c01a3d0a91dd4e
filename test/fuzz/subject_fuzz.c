/* The argument of --subject. */
#include <stdlib.h>

#include "certificates/subject.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    OWNED(identity) identity = NULL;
    if (identity_new(&identity) != CKR_OK)
        return 0;
    const CK_RV rv = subject_parse(view_of(data, size), identity);
    if (rv != CKR_OK && rv != CKR_ARGUMENTS_BAD)
        abort();
    return 0;
}
