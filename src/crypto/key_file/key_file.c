#include "crypto/key_file/key_file.h"

#include <openssl/core_names.h>
#include <openssl/pem.h>
#include <openssl/provider.h>
#include <stdio.h>

#include "crypto/key_file/pbe.h"
#include "crypto/key_file/pkcs12.h"
#include "crypto/openssl.h"
#include "crypto/recovery/private_operations.h"

DEFINE_SCOPED(X509, X509_free)
DEFINE_SCOPED(X509_SIG, X509_SIG_free)
DEFINE_SCOPED(X509_PUBKEY, X509_PUBKEY_free)
DEFINE_SCOPED(X509_REQ, X509_REQ_free)
DEFINE_SCOPED(PKCS7, PKCS7_free)
DEFINE_SCOPED(PKCS12, PKCS12_free)
DEFINE_SCOPED(PKCS8_PRIV_KEY_INFO, PKCS8_PRIV_KEY_INFO_free)

/*
 * This thread's default context for a while, since PKCS #12 and PEM take no other. It has the
 * legacy ciphers that older files were saved with, which the module's own context never gets.
 */
struct reading {
    OSSL_LIB_CTX *context;
    OSSL_LIB_CTX *before;
    OSSL_PROVIDER *standard;
    OSSL_PROVIDER *legacy;
};

static void reading_clear(struct reading *reading)
{
    if (reading->before)
        OSSL_LIB_CTX_set0_default(reading->before);
    if (reading->legacy)
        OSSL_PROVIDER_unload(reading->legacy);
    if (reading->standard)
        OSSL_PROVIDER_unload(reading->standard);
    OSSL_LIB_CTX_free(reading->context);
}

static CK_RV reading_begin(struct reading *reading)
{
    reading->context = OSSL_LIB_CTX_new();
    if (reading->context)
        reading->standard = OSSL_PROVIDER_load(reading->context, "default");
    if (!reading->standard)
        return OPENSSL_FAILED("load its default provider");
    reading->legacy = OSSL_PROVIDER_load(reading->context, "legacy");
    reading->before = OSSL_LIB_CTX_set0_default(reading->context);
    return CKR_OK;
}

void key_file_clear(struct key_file *file)
{
    if (file->key)
        private_key_free(file->key);
    for (size_t i = 0; i < file->certificates_size; i++)
        bytes_clear(&file->certificates[i]);
    *file = (struct key_file){0};
}

CK_RV key_file_add_key(struct key_file *file, struct private_key **key)
{
    if (!file->key)
        file->key = TAKE(*key);
    else if (!public_key_equal(private_key_public(file->key), private_key_public(*key)))
        return FAIL(CKR_DATA_INVALID, "there are several private keys; give each its own file");
    return CKR_OK;
}

static CK_RV add_certificate(struct key_file *file, const X509 *certificate)
{
    AUTO(bytes) der = {0};
    TRY(der_encode(certificate, ASN1_ITEM_rptr(X509), &der));
    for (size_t i = 0; i < file->certificates_size; i++)
        if (view_equal(VIEW(file->certificates[i]), VIEW(der)))
            return CKR_OK;
    if (file->certificates_size == MAX_FILE_CERTIFICATES)
        return FAIL(CKR_DATA_INVALID, "there are more than %d certificates", MAX_FILE_CERTIFICATES);
    bytes_move(&file->certificates[file->certificates_size++], &der);
    return CKR_OK;
}

static CK_RV add_certificates(struct key_file *file, const STACK_OF(X509) * certificates)
{
    for (int i = 0; i < sk_X509_num(certificates); i++)
        TRY(add_certificate(file, sk_X509_value(certificates, i)));
    return CKR_OK;
}

static CK_RV get_number(const EVP_PKEY *pkey, const char *name, struct bytes *out)
{
    SCOPED(BIGNUM) number = NULL;
    return EVP_PKEY_get_bn_param(pkey, name, &number) ? bignum_to_bytes(number, 0, out)
                                                      : CKR_ATTRIBUTE_VALUE_INVALID;
}

static CK_RV read_without_primes(const EVP_PKEY *pkey, struct private_key **out)
{
    struct public_key public_half;
    AUTO(bytes) n = {0};
    AUTO(bytes) e = {0};
    AUTO(bytes) d = LOCKED_BYTES;
    TRY(get_number(pkey, OSSL_PKEY_PARAM_RSA_N, &n));
    TRY(get_number(pkey, OSSL_PKEY_PARAM_RSA_E, &e));
    TRY(get_number(pkey, OSSL_PKEY_PARAM_RSA_D, &d));
    TRY(public_key_from_rsa(VIEW(n), VIEW(e), &public_half));
    return private_key_without_primes(&public_half, VIEW(d), out);
}

static CK_RV add_pkey(struct key_file *file, const EVP_PKEY *pkey)
{
    char curve[64] = "EC with explicit parameters";
    if (EVP_PKEY_is_a(pkey, "ED25519"))
        return UNSUITED_KEY("Ed25519");
    const bool is_rsa =
        EVP_PKEY_is_a(pkey, "RSA") || (file->takes_pss_key && EVP_PKEY_is_a(pkey, "RSA-PSS"));
    if (!is_rsa && !EVP_PKEY_is_a(pkey, "EC"))
        return UNSUITED_KEY(EVP_PKEY_get0_type_name(pkey) ? EVP_PKEY_get0_type_name(pkey) : "?");
    if (EVP_PKEY_is_a(pkey, "EC") && (!EVP_PKEY_get_group_name(pkey, curve, sizeof curve, NULL) ||
                                      curve_from_name(view_of_string(curve)) == CURVE_NONE))
        return UNSUITED_KEY(curve);
    if (is_rsa && !rsa_size_is_usable((size_t)EVP_PKEY_get_bits(pkey)))
        return UNSUITED_RSA_SIZE((size_t)EVP_PKEY_get_bits(pkey));

    OWNED(private_key) key = NULL;
    CK_RV rv = private_key_from_pkey(pkey, &key);
    if (rv == CKR_ATTRIBUTE_VALUE_INVALID && is_rsa)
        rv = read_without_primes(pkey, &key);
    if (rv == CKR_ATTRIBUTE_VALUE_INVALID)
        return FAIL(CKR_DATA_INVALID, "the key is damaged");
    TRY(rv);
    return key_file_add_key(file, &key);
}

static EVP_PKEY *decode_plain_key(struct view der)
{
    const uint8_t *next = der.data;
    return d2i_AutoPrivateKey(NULL, &next, (long)der.size);
}

static CK_RV read_encrypted_pkcs8(struct key_file *file, const X509_SIG *envelope,
                                  struct passphrase_source passphrase)
{
    const X509_ALGOR *scheme = NULL;
    X509_SIG_get0(envelope, &scheme, NULL);
    TRY(pbe_add_work(scheme, &file->work));
    struct view secret;
    TRY(passphrase.get(passphrase.context, &secret));
    SCOPED(PKCS8_PRIV_KEY_INFO)
    info = PKCS8_decrypt(envelope, (const char *)secret.data, (int)secret.size);
    if (!info)
        return WRONG_PASSPHRASE;
    SCOPED(EVP_PKEY) pkey = EVP_PKCS82PKEY(info);
    if (!pkey)
        return FAIL(CKR_DATA_INVALID, "the key is damaged, or of an unknown kind");
    return add_pkey(file, pkey);
}

static CK_RV read_pkcs12(struct key_file *file, PKCS12 *archive,
                         struct passphrase_source passphrase)
{
    AUTO(pkcs12_contents) contents = {0};
    TRY(pkcs12_open(archive, passphrase, &file->work, &contents));
    if (contents.key)
        TRY(add_pkey(file, contents.key));
    return add_certificates(file, contents.certificates);
}

static CK_RV refuse(struct view der)
{
    struct view rest;
    SCOPED(X509_PUBKEY) info = der_decode(der, ASN1_ITEM_rptr(X509_PUBKEY), &rest);
    const uint8_t *next = der.data;
    SCOPED(EVP_PKEY) rsa = d2i_PublicKey(EVP_PKEY_RSA, NULL, &next, (long)der.size);
    if (info || rsa)
        return PUBLIC_KEY_GIVEN;
    SCOPED(X509_REQ) request = der_decode(der, ASN1_ITEM_rptr(X509_REQ), &rest);
    if (request)
        return REQUEST_GIVEN;
    return FAIL(CKR_DATA_INVALID, "this is no key or certificate in a known format, or it is "
                                  "damaged or cut short");
}

size_t der_sequence_size(struct view der)
{
    OPENSSL_SCOPE;
    const uint8_t *content = der.data;
    long size = 0;
    int tag = 0;
    int class = 0;
    if (der.size == 0 || der.size > INT_MAX ||
        ASN1_get_object(&content, &size, &tag, &class, (long)der.size) != V_ASN1_CONSTRUCTED ||
        tag != V_ASN1_SEQUENCE || class != V_ASN1_UNIVERSAL)
        return 0;
    return (size_t)(content - der.data) + (size_t)size;
}

static CK_RV read_der(struct key_file *file, struct view der, struct passphrase_source passphrase)
{
    /* What follows is passed over: an editor's line end, or OpenSSL's trust settings. */
    struct view rest;
    SCOPED(X509) certificate = der_decode(der, ASN1_ITEM_rptr(X509), &rest);
    if (certificate)
        return add_certificate(file, certificate);
    SCOPED(X509_SIG) envelope = der_decode(der, ASN1_ITEM_rptr(X509_SIG), &rest);
    if (envelope)
        return read_encrypted_pkcs8(file, envelope, passphrase);
    SCOPED(PKCS12) archive = der_decode(der, ASN1_ITEM_rptr(PKCS12), &rest);
    if (archive)
        return read_pkcs12(file, archive, passphrase);
    SCOPED(PKCS7) chain = der_decode(der, ASN1_ITEM_rptr(PKCS7), &rest);
    if (chain && PKCS7_type_is_signed(chain) && chain->d.sign)
        return add_certificates(file, chain->d.sign->cert);
    SCOPED(EVP_PKEY) pkey = decode_plain_key(der);
    return pkey ? add_pkey(file, pkey) : refuse(der);
}

CK_RV key_file_read(struct key_file *file, struct view der, struct passphrase_source passphrase)
{
    OPENSSL_SCOPE;
    AUTO(reading) reading = {0};
    TRY(reading_begin(&reading));
    return read_der(file, der, passphrase);
}

static int give_passphrase(char *buffer, int capacity, UNUSED int writing, void *context)
{
    const struct view *secret = context;
    if (secret->size > (size_t)capacity)
        return -1;
    view_copy(buffer, *secret);
    return (int)secret->size;
}

CK_RV key_file_read_encrypted(struct key_file *file, struct view encrypted, struct view dek_info,
                              struct passphrase_source passphrase)
{
    OPENSSL_SCOPE;
    AUTO(reading) reading = {0};
    TRY(reading_begin(&reading));
    char header[256];
    snprintf(header, sizeof header, "Proc-Type: 4,ENCRYPTED\nDEK-Info: %.*s\n",
             (int)(dek_info.size < 128 ? dek_info.size : 128), (const char *)dek_info.data);
    EVP_CIPHER_INFO cipher;
    if (!PEM_get_EVP_CIPHER_INFO(header, &cipher))
        return FAIL(CKR_DATA_INVALID, "the DEK-Info line is damaged, or names an unknown cipher");

    struct view secret;
    TRY(passphrase.get(passphrase.context, &secret));
    AUTO(bytes) der = LOCKED_BYTES;
    TRY(bytes_set(&der, encrypted));
    long size = (long)der.size;
    if (!PEM_do_header(&cipher, der.data, &size, give_passphrase, &secret))
        return WRONG_PASSPHRASE;
    /* One wrong passphrase in 256 gets past the padding. */
    SCOPED(EVP_PKEY) pkey = decode_plain_key(view_of(der.data, (size_t)size));
    return pkey ? add_pkey(file, pkey) : WRONG_PASSPHRASE;
}
