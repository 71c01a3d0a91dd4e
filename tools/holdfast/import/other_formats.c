#include "import/other_formats.h"

#include "crypto/key_file/key_file.h"

/* clang-format off */
#define MARK(literal) {(const uint8_t *)(literal), sizeof(literal) - 1}
/* clang-format on */

#define FROM_JAVA                                                                     \
    "; convert it with 'keytool -importkeystore -srckeystore FILE -destkeystore NEW " \
    "-deststoretype pkcs12'"
#define FROM_MICROSOFT(form) "; convert it with 'openssl rsa -inform " form " -in FILE -out NEW'"
#define FROM_DROPBEAR \
    "a key in Dropbear's format; convert it with 'dropbearconvert dropbear openssh FILE NEW'"
#define NOT_READ ", which Holdfast does not read"
#define UNPACK "; unpack it, and give the file that holds the key"

struct format {
    struct view mark;
    const char *description;
};

/* These have their mark at the start. */
static const struct format BINARY_FORMATS[] = {
    {MARK("\xfe\xed\xfe\xed"), "a Java keystore in the JKS format" FROM_JAVA},
    {MARK("\xce\xce\xce\xce"), "a Java keystore in the JCEKS format" FROM_JAVA},
    {MARK("\x1e\xf1\xb5\xb0"), "a key in Microsoft's PVK format" FROM_MICROSOFT("PVK")},
    {MARK("\x07\x02\0\0"), "a key blob of Microsoft's" FROM_MICROSOFT("MSBLOB")},
    {MARK("\0\0\0\x07ssh-rsa"), FROM_DROPBEAR},
    {MARK("\0\0\0\x0bssh-ed25519"), FROM_DROPBEAR},
    {MARK("\0\0\0\x13"
          "ecdsa-sha2-"),
     FROM_DROPBEAR},
    {MARK("SSH PRIVATE KEY FILE FORMAT 1.1"), "a key for SSH protocol 1" NOT_READ},
    {MARK("SQLite format 3"),
     "a database; 'holdfast restore' takes a backup, 'holdfast migrate' a tpm2-pkcs11 store, and "
     "'pk12util -o NEW' gets a key out of NSS"},
    {MARK("PK\x03\x04"), "a ZIP archive" UNPACK},
    {MARK("\x1f\x8b"), "a gzip file" UNPACK},
};

/* These have it anywhere. */
static const struct {
    const char *mark;
    const char *description;
} TEXT_FORMATS[] = {
    {"BEGIN SSH2 ENCRYPTED PRIVATE KEY",
     "a key in ssh.com's format; convert it with 'puttygen FILE -O private-openssh -o NEW' or, if "
     "it has no passphrase, with '(umask 077; ssh-keygen -i -f FILE >NEW)'"},
    {"PuTTY-User-Key-File",
     "PuTTY's format; convert it with 'puttygen FILE -O private-openssh -o NEW'"},
    {"-----BEGIN PGP", "OpenPGP's format" NOT_READ},
    {"private-key (", "gpg-agent's format" NOT_READ},
    {"private-key(", "gpg-agent's format" NOT_READ},
    {"\"kty\"", "a JSON Web Key" NOT_READ "; have the program that made it write PEM"},
    {"<RSAKeyValue>", ".NET's XML format" NOT_READ "; have .NET write PKCS #8"},
    {"AGE-SECRET-KEY-", "a key of age, of a type that no TPM holds"},
};

static const char *const PUBLIC_KEY_MARKS[] = {
    "PUBLIC KEY-----", "SSH2 PUBLIC KEY", " AAAAB3Nza", " AAAAC3Nza", " AAAAE2Vj", ".com AAAA",
};

/* A secret-key packet with a length of one or two bytes, and then version 4 (RFC 9580). */
static bool is_openpgp_key(struct view content)
{
    if (content.size < 4)
        return false;
    const uint8_t *bytes = content.data;
    const bool long_length = bytes[0] == 0x95 || (bytes[0] == 0xc5 && bytes[1] >= 192);
    return (bytes[0] == 0x94 || bytes[0] == 0x95 || bytes[0] == 0xc5) &&
           bytes[2 + long_length] == 4;
}

CK_RV refuse_binary_format(struct view content)
{
    for (size_t i = 0; i < LENGTH(BINARY_FORMATS); i++) {
        const struct view mark = BINARY_FORMATS[i].mark;
        if (content.size >= mark.size && view_equal(view_of(content.data, mark.size), mark))
            return FAIL(CKR_DATA_INVALID, "this is %s", BINARY_FORMATS[i].description);
    }
    if (is_openpgp_key(content))
        return FAIL(CKR_DATA_INVALID, "this is OpenPGP's format" NOT_READ);
    return CKR_OK;
}

CK_RV refuse_text(struct view text)
{
    for (size_t i = 0; i < LENGTH(TEXT_FORMATS); i++)
        if (view_contains(text, TEXT_FORMATS[i].mark))
            return FAIL(CKR_DATA_INVALID, "this is %s", TEXT_FORMATS[i].description);
    for (size_t i = 0; i < LENGTH(PUBLIC_KEY_MARKS); i++)
        if (view_contains(text, PUBLIC_KEY_MARKS[i]))
            return PUBLIC_KEY_GIVEN;
    if (view_contains(text, "CERTIFICATE REQUEST-----"))
        return REQUEST_GIVEN;
    return FAIL(CKR_DATA_INVALID, "there is no private key or certificate in it; 'holdfast import "
                                  "--help' lists the formats");
}
