#include "import/file_contents.h"

#include "cli/files.h"
#include "cli/output.h"
#include "crypto/key_file/pem.h"
#include "crypto/key_file/tss2_file.h"
#include "import/openssh_key.h"
#include "import/other_formats.h"

#define SEVERAL_KEYS \
    FAIL(CKR_DATA_INVALID, "there are several private keys; give each its own file")

enum {
    DER_SEQUENCE = 0x30
};

void file_contents_clear(struct file_contents *contents)
{
    key_file_clear(&contents->file);
}

static bool has_tss2_key(const struct file_contents *contents)
{
    return contents->tss2.blob.public_area.size > 0;
}

const struct public_key *file_contents_key(const struct file_contents *contents)
{
    if (contents->file.key)
        return private_key_public(contents->file.key);
    return has_tss2_key(contents) ? &contents->tss2.public_half : NULL;
}

static bool is_empty(const struct file_contents *contents)
{
    return !file_contents_key(contents) && contents->file.certificates_size == 0;
}

static CK_RV read_openssh(struct view content, struct passphrase_source passphrase,
                          struct file_contents *out)
{
    OWNED(private_key) key = NULL;
    TRY(openssh_key_parse(content, &key));
    if (!key) {
        struct view secret;
        AUTO(bytes) plain = LOCKED_BYTES;
        TRY(openssh_key_add_work(content, &out->file.work));
        TRY(passphrase.get(passphrase.context, &secret));
        TRY(openssh_key_decrypt(content, secret, &plain));
        TRY(openssh_key_parse(VIEW(plain), &key));
    }
    if (!key)
        return FAIL(CKR_FUNCTION_FAILED, "ssh-keygen left the key encrypted");
    return key_file_add_key(&out->file, &key);
}

static CK_RV read_binary(struct view content, struct passphrase_source passphrase,
                         struct file_contents *out)
{
    if (is_tss2_file(content))
        return has_tss2_key(out) ? SEVERAL_KEYS : tss2_key_parse(content, &out->tss2);
    if (is_openssh_key(content))
        return read_openssh(content, passphrase, out);
    return key_file_read(&out->file, content, passphrase);
}

/* One DER file, or several that were joined with `cat`. */
static CK_RV read_joined(struct view content, struct passphrase_source passphrase,
                         struct file_contents *out)
{
    while (content.size > 0 && content.data[0] == DER_SEQUENCE) {
        const size_t stated = der_sequence_size(content);
        const size_t size = stated > 0 ? stated : content.size;
        TRY(read_binary(view_of(content.data, size), passphrase, out));
        content = view_after(content, size);
        while (content.size > 0 && (content.data[0] == '\r' || content.data[0] == '\n'))
            content = view_after(content, 1);
    }
    return CKR_OK;
}

/* Others, such as the parameters before a SEC1 key or a public key beside it, are passed over. */
static bool is_wanted(struct view type)
{
    static const char *const PARTS_OF_TYPES[] = {"PRIVATE KEY", "CERTIFICATE", "PKCS7", "PKCS12"};
    for (size_t i = 0; i < LENGTH(PARTS_OF_TYPES); i++)
        if (view_contains(type, PARTS_OF_TYPES[i]))
            return !view_contains(type, "REQUEST") && !view_contains(type, "PGP");
    return false;
}

static CK_RV read_block(const struct pem_block *block, struct passphrase_source passphrase,
                        struct file_contents *out)
{
    if (!block->complete)
        return FAIL(CKR_DATA_INVALID, "the %s is cut short: it has no END line",
                    SHOWN(block->type));
    AUTO(bytes) content = LOCKED_BYTES;
    const CK_RV rv = base64_decode(block->base64, &content);
    if (rv == CKR_DATA_INVALID)
        return FAIL(rv, "the %s is damaged: what stands between BEGIN and END is not base64",
                    SHOWN(block->type));
    TRY(rv);
    if (block->dek_info.size > 0)
        return key_file_read_encrypted(&out->file, VIEW(content), block->dek_info, passphrase);
    return read_binary(VIEW(content), passphrase, out);
}

static CK_RV read_text(struct view text, struct passphrase_source passphrase,
                       struct file_contents *out)
{
    AUTO(bytes) plain = LOCKED_BYTES;
    TRY(pem_unquote(text, &plain));
    struct view rest = VIEW(plain);
    struct pem_block block;
    while (pem_next(&rest, &block))
        if (is_wanted(block.type))
            TRY(read_block(&block, passphrase, out));
    if (!is_empty(out))
        return CKR_OK;

    /* Portals and secret stores often give base64 with no BEGIN line. */
    AUTO(bytes) content = LOCKED_BYTES;
    if (base64_decode(VIEW(plain), &content) == CKR_OK &&
        (content.data[0] == DER_SEQUENCE || is_openssh_key(VIEW(content))))
        return read_binary(VIEW(content), passphrase, out);
    return refuse_text(text);
}

CK_RV file_contents_read(struct view content, struct passphrase_source passphrase,
                         struct file_contents *out)
{
    if (content.size == 0)
        return FAIL(CKR_DATA_INVALID, "it is empty");
    TRY(refuse_binary_format(content));
    AUTO(bytes) text = LOCKED_BYTES;
    TRY(text_from_file(content, &text));
    if (content.data[0] == DER_SEQUENCE && !view_contains(VIEW(text), "-----BEGIN "))
        TRY(read_joined(content, passphrase, out));
    else
        TRY(read_text(VIEW(text), passphrase, out));
    if (out->file.key && has_tss2_key(out))
        return SEVERAL_KEYS;
    return is_empty(out) ? refuse_text(NO_BYTES) : CKR_OK;
}
