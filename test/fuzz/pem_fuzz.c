/* Text in any encoding, its PEM blocks, and their base64. Whatever is encoded must come back. */
#include <stdlib.h>

#include "cli/files.h"
#include "crypto/key_file/pem.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void check_round_trip(struct view content)
{
    AUTO(bytes) text = {0};
    AUTO(bytes) again = {0};
    if (content.size == 0 || pem_encode("DATA", content, &text) != CKR_OK)
        return;
    struct view rest = VIEW(text);
    struct pem_block block;
    if (!pem_next(&rest, &block) || !block.complete ||
        base64_decode(block.base64, &again) != CKR_OK || !view_equal(VIEW(again), content))
        abort();
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    check_round_trip(view_of(data, size));
    AUTO(bytes) text = {0};
    if (text_from_file(view_of(data, size), &text) != CKR_OK)
        return 0;
    struct pem_block block;
    for (struct view rest = VIEW(text); pem_next(&rest, &block);) {
        AUTO(bytes) content = {0};
        if (base64_decode(block.base64, &content) == CKR_OK && content.size == 0)
            abort();
    }
    return 0;
}
