/* A TSS2 key file, in DER. */
#include <stdlib.h>

#include "crypto/key_file/tss2_file.h"
#include "import/tss2_key.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    AUTO(tss2_file) file = {0};
    AUTO(tss2_file) again = {0};
    AUTO(bytes) der = {0};
    if (tss2_file_decode(view_of(data, size), &file) != CKR_OK)
        return 0;
    if (tss2_file_encode(&file, &der) != CKR_OK || tss2_file_decode(VIEW(der), &again) != CKR_OK ||
        again.parent != file.parent || again.empty_auth != file.empty_auth ||
        !view_equal(VIEW(again.private_area), VIEW(file.private_area)))
        abort();
    struct tss2_key key;
    (void)!tss2_key_parse(view_of(data, size), &key);
    return 0;
}
