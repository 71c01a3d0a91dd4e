#include "cli/public_key_file.h"

#include "base/ssh_wire.h"
#include "base/text.h"
#include "cli/files.h"
#include "cli/output.h"
#include "cli/verb.h"
#include "crypto/key_file/key_file.h"
#include "crypto/key_file/pem.h"
#include "crypto/ssh_key.h"
#include "crypto/x509/certificate.h"

#define DAMAGED FAIL(CKR_DATA_INVALID, "the public key is damaged or cut short")
#define OTHER_TYPE(name) \
    FAIL(CKR_CURVE_NOT_SUPPORTED, "the key is of type %s, which a TPM cannot load", (name))
#define PRIVATE_KEY_GIVEN                                                                 \
    FAIL(CKR_DATA_INVALID, "this is a private key; give its public half, which 'openssl " \
                           "pkey -pubout -in FILE' or 'ssh-keygen -y -f FILE' prints")

/* A certificate of OpenSSH's has a longer name, and a nonce before the same two fields. */
static CK_RV read_ssh(struct view rest, struct public_key *out)
{
    struct view name;
    struct view fields[2];
    if (!ssh_take_strings(&rest, &name, 1))
        return DAMAGED;
    if (view_contains(name, "-cert-") && !ssh_take_strings(&rest, fields, 1))
        return DAMAGED;
    for (enum curve curve = CURVE_NONE; curve <= CURVE_P521; curve++) {
        if (!view_starts_with(name, ssh_algorithm(curve == CURVE_NONE ? CKK_RSA : CKK_EC, curve)))
            continue;
        if (!ssh_take_strings(&rest, fields, LENGTH(fields)))
            return DAMAGED;
        return curve == CURVE_NONE ? public_key_from_rsa(fields[1], fields[0], out)
                                   : public_key_from_point(curve, fields[1], out);
    }
    return OTHER_TYPE(view_starts_with(name, "ssh-ed25519") ? "Ed25519" : SHOWN(name));
}

/* The header of a DER item with this tag is passed over, and its content taken. */
static bool take_der(struct view *rest, uint8_t tag, struct view *out)
{
    if (rest->size < 2 || rest->data[0] != tag)
        return false;
    const size_t digits = rest->data[1] < 0x80 ? 0 : rest->data[1] - 0x80U;
    if (digits > 2 || rest->size < 2 + digits)
        return false;
    const size_t size = digits ? read_big_endian(view_of(rest->data + 2, digits)) : rest->data[1];
    if (rest->size - 2 - digits < size)
        return false;
    *out = view_of(rest->data + 2 + digits, size);
    *rest = view_after(*rest, 2 + digits + size);
    return true;
}

static CK_RV read_der(struct view der, struct public_key *out)
{
    enum {
        INTEGER = 0x02,
        SEQUENCE = 0x30
    };
    static const char ED25519_OID[] = "\x06\x03\x2b\x65\x70";
    struct view rest = der;
    struct view content;
    struct view modulus;
    struct view exponent;
    if (!take_der(&rest, SEQUENCE, &content))
        return DAMAGED;
    der.size -= rest.size;
    /* Each form of private key starts with a small version number, and PKCS #1 with a modulus. */
    if (take_der(&content, INTEGER, &modulus)) {
        if (modulus.size == 1)
            return PRIVATE_KEY_GIVEN;
        return take_der(&content, INTEGER, &exponent) ? public_key_from_rsa(modulus, exponent, out)
                                                      : DAMAGED;
    }
    CK_RV rv = certificate_public_key(der, out);
    if (rv == CKR_DATA_INVALID)
        rv = public_key_from_info(der, out);
    if (rv != CKR_OK && view_contains(der, ED25519_OID))
        return OTHER_TYPE("Ed25519");
    return rv;
}

static CK_RV read_base64(struct view text, struct public_key *out)
{
    AUTO(bytes) content = LOCKED_BYTES;
    const CK_RV rv = base64_decode(text, &content);
    TRY(rv == CKR_DATA_INVALID ? DAMAGED : rv);
    return content.size > 0 && content.data[0] == 0 ? read_ssh(VIEW(content), out)
                                                    : read_der(VIEW(content), out);
}

static CK_RV add_key(struct view base64, struct public_key *found)
{
    struct public_key key;
    TRY(read_base64(base64, &key));
    if (found->size > 0 && !public_key_equal(found, &key))
        return FAIL(CKR_DATA_INVALID, "there are several public keys; give a file with one");
    *found = key;
    return CKR_OK;
}

static CK_RV read_pem(struct view text, struct public_key *found)
{
    struct pem_block block;
    bool has_certificate = false;
    while (pem_next(&text, &block)) {
        const bool is_certificate =
            view_contains(block.type, "CERTIFICATE") && !view_contains(block.type, "REQUEST");
        if (is_certificate ? has_certificate : !view_contains(block.type, "PUBLIC KEY"))
            continue;
        if (view_contains(block.type, "PGP"))
            return FAIL(CKR_DATA_INVALID, "this is OpenPGP's format, which Holdfast does not read");
        TRY(block.complete ? add_key(block.base64, found) : DAMAGED);
        has_certificate |= is_certificate;
    }
    return CKR_OK;
}

static struct view take_word(struct view *text)
{
    size_t size = 0;
    while (text->size > 0 && text_is_space(text->data[0]))
        *text = view_after(*text, 1);
    while (size < text->size && !text_is_space(text->data[size]))
        size++;
    const struct view word = view_of(text->data, size);
    *text = view_after(*text, size);
    return word;
}

/* Options or a host's name may stand before the key's type, and a comment after the key. */
static CK_RV read_ssh_lines(struct view text, struct public_key *found)
{
    for (struct view before = NO_BYTES; text.size > 0;) {
        const struct view word = take_word(&text);
        if (view_starts_with(word, "AAAA") &&
            (view_contains(before, "ssh") || view_contains(before, "ecdsa")))
            TRY(add_key(word, found));
        before = word;
    }
    return CKR_OK;
}

static CK_RV read_text(struct view text, struct public_key *out)
{
    AUTO(bytes) plain = LOCKED_BYTES;
    TRY(pem_unquote(text, &plain));
    if (view_contains(text, "PRIVATE KEY"))
        return PRIVATE_KEY_GIVEN;
    if (view_contains(text, "BEGIN SSH2 PUBLIC KEY"))
        return FAIL(CKR_DATA_INVALID, "this is ssh.com's format; 'ssh-keygen -i -f FILE' prints "
                                      "the key in OpenSSH's");
    TRY(read_pem(VIEW(plain), out));
    TRY(read_ssh_lines(VIEW(plain), out));
    if (out->size > 0)
        return CKR_OK;
    /* Portals and secret stores often give base64 with no BEGIN line. */
    const CK_RV rv = read_base64(VIEW(plain), out);
    return rv == CKR_DATA_INVALID ? FAIL(rv, "there is no public key or certificate in it") : rv;
}

CK_RV public_key_parse(struct view content, struct public_key *out)
{
    AUTO(bytes) text = LOCKED_BYTES;
    struct public_key key = {0};
    if (content.size == 0)
        return FAIL(CKR_DATA_INVALID, "it is empty");
    TRY(text_from_file(content, &text));
    const bool is_der = der_sequence_size(content) > 0 && !text_is_utf8(content);
    const CK_RV rv = is_der ? read_der(content, &key) : read_text(VIEW(text), &key);
    if (rv == CKR_ATTRIBUTE_VALUE_INVALID || rv == CKR_DOMAIN_PARAMS_INVALID)
        return FAIL(CKR_DATA_INVALID, "it is not a sound RSA or EC public key");
    TRY(rv);
    *out = key;
    return CKR_OK;
}

CK_RV public_key_file_read(const char *path, struct public_key *out)
{
    AUTO(bytes) content = LOCKED_BYTES;
    TRY(file_read(path, MAX_INPUT_SIZE, &content));
    const CK_RV rv = public_key_parse(VIEW(content), out);
    if (rv == CKR_OK)
        return CKR_OK;
    return FAIL(rv == CKR_DATA_INVALID ? CKR_BAD_INPUT : rv, "%s: %s", file_name(path),
                explain(rv));
}
