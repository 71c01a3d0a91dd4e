#include "attest/files.h"

#include "cli/files.h"
#include "cli/output.h"
#include "crypto/key_file/pem.h"

static CK_RV decode_block(const char *path, const struct pem_block *block, struct bytes *out)
{
    const CK_RV rv = block->complete ? base64_decode(block->base64, out) : CKR_DATA_INVALID;
    if (rv == CKR_DATA_INVALID)
        return FAIL(CKR_BAD_INPUT, "the %s in %s is damaged or cut short", SHOWN(block->type),
                    file_name(path));
    return rv;
}

/* A reply may quote the file of an earlier round above or below its own, which then counts. */
static bool has_unquoted_block(struct view text, const char *type, struct bytes *out)
{
    for (struct pem_block block; pem_next(&text, &block);)
        if (view_equal(block.type, view_of_string(type)) && block.complete &&
            base64_decode(block.base64, out) == CKR_OK)
            return true;
    return false;
}

CK_RV attest_file_read(const char *path, const char *type, struct bytes *out)
{
    path = path ? path : "-";
    AUTO(bytes) content = {0};
    AUTO(bytes) text = {0};
    TRY(file_read(path, MAX_INPUT_SIZE, &content));
    TRY(text_from_file(VIEW(content), &text));
    if (has_unquoted_block(VIEW(text), type, out))
        return CKR_OK;
    AUTO(bytes) unquoted = {0};
    TRY(pem_unquote(VIEW(text), &unquoted));
    struct view rest = VIEW(unquoted);
    struct view other = NO_BYTES;
    for (struct pem_block block; pem_next(&rest, &block); other = block.type)
        if (view_equal(block.type, view_of_string(type)))
            return decode_block(path, &block, out);
    if (other.size > 0)
        return FAIL(CKR_BAD_INPUT, "%s holds a %s, not a %s", file_name(path), SHOWN(other), type);
    return FAIL(CKR_BAD_INPUT, "%s holds no %s", file_name(path), type);
}
