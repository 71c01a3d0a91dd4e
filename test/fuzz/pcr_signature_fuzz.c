/* The file of signed PCR policies, and a list of PCRs. */
#include "boot/pcr_signature.h"
#include "input.h"
#include "tokens/pcr_list.h"

/* The seeds name this digest. Nobody has the key's private half, so no signature can hold. */
static void read_signatures(struct view content)
{
    static const uint8_t policy[PCR_SIZE] = {0};
    struct public_key key = {.type = CKK_RSA, .exponent = RSA_DEFAULT_EXPONENT, .size = 256};
    AUTO(bytes) signature = {0};
    memset(key.data, 0xfb, key.size);
    const CK_RV rv =
        pcr_signature_parse(content, (struct signed_policy){&key, ARRAY_VIEW(policy)}, &signature);
    if (rv != CKR_DATA_INVALID && rv != CKR_SIGNATURE_INVALID)
        abort();
}

static void read_list(struct view content)
{
    AUTO(bytes) text = {0};
    struct pcr_choice choice;
    struct pcr_choice again;
    if (bytes_set(&text, content) != CKR_OK || bytes_resize(&text, content.size + 1) != CKR_OK ||
        pcr_list_parse((const char *)text.data, &choice) != CKR_OK)
        return;
    if (pcr_list_parse(pcr_list_text(choice.pcrs).text, &again) != CKR_OK ||
        again.pcrs != choice.pcrs)
        abort();
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    read_signatures(view_of(data, size));
    read_list(view_of(data, size));
    return 0;
}
