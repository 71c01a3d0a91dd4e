#include "attest/expected_key.h"

#include <ctype.h>

#include "cli/files.h"
#include "cli/output.h"
#include "cli/public_key_file.h"
#include "cli/verb.h"
#include "crypto/key_file/pem.h"
#include "crypto/x509/certificate.h"
#include "keys/ssh_public_key.h"

static CK_RV not_one_key(const char *path)
{
    return FAIL(CKR_BAD_INPUT,
                "%s must hold one SSH public key, or one public key or certificate request in PEM, "
                "and nothing else",
                file_name(path));
}

static CK_RV another_key(const char *path)
{
    return FAIL(CKR_REJECTED, "the statement is about another key than the one in %s",
                file_name(path));
}

static CK_RV check_ssh_line(const char *path, struct view line, const struct public_key *key)
{
    if (line.size == 0 || memchr(line.data, '\n', line.size) || memchr(line.data, '\r', line.size))
        return not_one_key(path);
    AUTO(bytes) expected = {0};
    TRY(ssh_public_line(key, NO_BYTES, &expected));
    if (line.size >= expected.size &&
        view_equal(view_of(line.data, expected.size), VIEW(expected)) &&
        (line.size == expected.size || isblank(line.data[expected.size])))
        return CKR_OK;
    return memchr(line.data, '\0', line.size) ? not_one_key(path) : another_key(path);
}

static void drop_spaces(struct bytes *text)
{
    size_t kept = 0;
    for (size_t i = 0; i < text->size; i++)
        if (!isspace(text->data[i]))
            text->data[kept++] = text->data[i];
    text->size = kept;
}

/* The block is written anew and compared with the text, so nothing can hide in or around it. */
static CK_RV decode_sole_block(const char *path, struct view text, bool *is_request,
                               struct bytes *der)
{
    static const char *const types[] = {"PUBLIC KEY", "RSA PUBLIC KEY", "CERTIFICATE REQUEST",
                                        "NEW CERTIFICATE REQUEST"};
    AUTO(bytes) given = {0};
    AUTO(bytes) anew = {0};
    struct pem_block block;
    TRY(pem_unquote(text, &given));
    struct view rest = VIEW(given);
    if (!pem_next(&rest, &block) || base64_decode(block.base64, der) != CKR_OK)
        return not_one_key(path);
    *is_request = view_contains(block.type, "REQUEST");
    for (size_t i = 0; i < LENGTH(types); i++)
        if (view_is(block.type, types[i]))
            TRY(pem_encode(types[i], VIEW(*der), &anew));
    drop_spaces(&given);
    drop_spaces(&anew);
    return view_equal(VIEW(given), VIEW(anew)) ? CKR_OK : not_one_key(path);
}

static CK_RV check_pem(const char *path, struct view text, const struct public_key *key)
{
    AUTO(bytes) der = {0};
    bool is_request = false;
    struct public_key found;
    TRY(decode_sole_block(path, text, &is_request, &der));
    const CK_RV rv = is_request ? certificate_request_public_key(VIEW(der), &found)
                                : public_key_parse(VIEW(der), &found);
    if (rv == CKR_DATA_INVALID)
        return FAIL(CKR_BAD_INPUT, "%s: %s", file_name(path), explain(rv));
    if (rv == CKR_HOST_MEMORY)
        return rv;
    return rv == CKR_OK && public_key_equal(&found, key) ? CKR_OK : another_key(path);
}

CK_RV expected_key_check(const char *path, const struct public_key *key)
{
    AUTO(bytes) content = {0};
    AUTO(bytes) text = {0};
    TRY(file_read(path, MAX_INPUT_SIZE, &content));
    TRY(text_from_file(VIEW(content), &text));
    struct view rest = VIEW(text);
    /* A mail may have quoted it. */
    while (rest.size > 0 && (isspace(rest.data[0]) || rest.data[0] == '>' || rest.data[0] == '|'))
        rest = view_after(rest, 1);
    while (rest.size > 0 && isspace(rest.data[rest.size - 1]))
        rest.size--;
    return view_starts_with(rest, "-----BEGIN ") ? check_pem(path, rest, key)
                                                 : check_ssh_line(path, rest, key);
}
