#include "import/file_contents.h"

#include "cli/files.h"
#include "cli/output.h"
#include "crypto/key_file/pem.h"
#include "crypto/key_file/tss2_file.h"
#include "import/openssh_key.h"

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

static bool contains(struct view text, const char *part)
{
    return text.size > 0 && memmem(text.data, text.size, part, strlen(part));
}

static CK_RV read_openssh(struct view content, struct passphrase_source passphrase,
                          struct file_contents *out)
{
    OWNED(private_key) key = NULL;
    TRY(openssh_key_parse(content, &key));
    if (!key) {
        struct view secret;
        AUTO(bytes) plain = LOCKED_BYTES;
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
        if (contains(type, PARTS_OF_TYPES[i]))
            return !contains(type, "REQUEST") && !contains(type, "PGP");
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

/* Says what the text is, as nearly as can be told. */
static CK_RV refuse(struct view text)
{
    static const char *const PUBLIC_MARKS[] = {"PUBLIC KEY-----", "SSH2 PUBLIC KEY", " AAAAB3Nza",
                                               " AAAAC3Nza",      " AAAAE2Vj",       ".com AAAA"};
    if (contains(text, "PuTTY-User-Key-File"))
        return FAIL(CKR_DATA_INVALID, "this is PuTTY's format; convert it with 'puttygen FILE -O "
                                      "private-openssh -o NEW'");
    if (contains(text, "-----BEGIN PGP"))
        return FAIL(CKR_DATA_INVALID, "this is OpenPGP's format, which Holdfast does not read");
    for (size_t i = 0; i < LENGTH(PUBLIC_MARKS); i++)
        if (contains(text, PUBLIC_MARKS[i]))
            return PUBLIC_KEY_GIVEN;
    if (contains(text, "CERTIFICATE REQUEST-----"))
        return REQUEST_GIVEN;
    return FAIL(CKR_DATA_INVALID, "there is no private key or certificate in it; 'holdfast import "
                                  "--help' lists the formats");
}

static CK_RV read_text(struct view text, struct passphrase_source passphrase,
                       struct file_contents *out)
{
    struct view rest = text;
    struct pem_block block;
    while (pem_next(&rest, &block))
        if (is_wanted(block.type))
            TRY(read_block(&block, passphrase, out));
    if (!is_empty(out))
        return CKR_OK;

    /* Portals and secret stores often give base64 with no BEGIN line. */
    AUTO(bytes) content = LOCKED_BYTES;
    if (base64_decode(text, &content) == CKR_OK &&
        (content.data[0] == DER_SEQUENCE || is_openssh_key(VIEW(content))))
        return read_binary(VIEW(content), passphrase, out);
    return refuse(text);
}

CK_RV file_contents_read(struct view content, struct passphrase_source passphrase,
                         struct file_contents *out)
{
    if (content.size == 0)
        return FAIL(CKR_DATA_INVALID, "it is empty");
    AUTO(bytes) text = LOCKED_BYTES;
    TRY(text_from_file(content, &text));
    if (content.data[0] == DER_SEQUENCE && !contains(VIEW(text), "-----BEGIN "))
        TRY(read_joined(content, passphrase, out));
    else
        TRY(read_text(VIEW(text), passphrase, out));
    if (out->file.key && has_tss2_key(out))
        return SEVERAL_KEYS;
    return is_empty(out) ? refuse(NO_BYTES) : CKR_OK;
}
