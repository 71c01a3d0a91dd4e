#include "mechanism/key_request.h"

enum {
    LEAST_GUARDED_SIZE = 16
};

static bool is_aes_size(size_t size)
{
    return size == 16 || size == 24 || size == 32;
}

bool request_is_guarded(const struct request *request)
{
    if (attributes_number(&request->draft, CKA_CLASS) == CKO_DATA)
        return false;
    return attributes_flag(&request->draft, CKA_SENSITIVE) ||
           !attributes_flag(&request->draft, CKA_EXTRACTABLE);
}

CK_RV request_size(const struct request *request, struct supply supply, size_t *out)
{
    const struct attributes *draft = &request->draft;
    const bool aes = attributes_number(draft, CKA_KEY_TYPE) == CKK_AES;
    if (attributes_number(draft, CKA_CLASS) == CKO_PRIVATE_KEY)
        return FAIL(CKR_TEMPLATE_INCONSISTENT, "this mechanism makes only secret keys");

    size_t size = supply.usual;
    if (attributes_find(draft, CKA_VALUE_LEN))
        size = attributes_number(draft, CKA_VALUE_LEN);
    else if (size == 0 || (aes && !is_aes_size(size)))
        return FAIL(CKR_TEMPLATE_INCOMPLETE, "the template needs a CKA_VALUE_LEN");
    if (size == 0 || size > supply.most || size > MAX_SECRET_KEY_SIZE ||
        (aes && !is_aes_size(size)))
        return FAIL(CKR_KEY_SIZE_RANGE, "this mechanism cannot make such a key of %zu bytes", size);

    /* A shorter key is part of a longer one, which could so be guessed a byte at a time. */
    if (size < LEAST_GUARDED_SIZE && request_is_guarded(request))
        return FAIL(CKR_KEY_SIZE_RANGE, "a new key that cannot be read has at least %d bytes",
                    LEAST_GUARDED_SIZE);
    *out = size;
    return CKR_OK;
}
