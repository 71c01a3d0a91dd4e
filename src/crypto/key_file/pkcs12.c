#include "crypto/key_file/pkcs12.h"

#include "crypto/key_file/pbe.h"
#include "crypto/openssl.h"

#define DAMAGED            \
    FAIL(CKR_DATA_INVALID, \
         "the PKCS #12 archive is damaged, or uses a cipher that this OpenSSL lacks")

typedef STACK_OF(PKCS7) PKCS7_STACK;
typedef STACK_OF(PKCS12_SAFEBAG) BAG_STACK;

static void free_safes(PKCS7_STACK *stack)
{
    sk_PKCS7_pop_free(stack, PKCS7_free);
}

static void free_bags(BAG_STACK *stack)
{
    sk_PKCS12_SAFEBAG_pop_free(stack, PKCS12_SAFEBAG_free);
}

DEFINE_SCOPED(PKCS7_STACK, free_safes)
DEFINE_SCOPED(BAG_STACK, free_bags)
DEFINE_SCOPED(PKCS8_PRIV_KEY_INFO, PKCS8_PRIV_KEY_INFO_free)

/* One try at an archive. Where the passphrase does not open a part, that is CKR_PIN_INCORRECT. */
struct opening {
    const char *passphrase; /* NULL for an absent one, which is not the same as an empty one */
    struct kdf_work work;
    size_t keys;
    struct pkcs12_contents contents;
};

void pkcs12_contents_clear(struct pkcs12_contents *contents)
{
    EVP_PKEY_free(contents->key);
    sk_X509_pop_free(contents->certificates, X509_free);
    *contents = (struct pkcs12_contents){0};
}

static void opening_clear(struct opening *opening)
{
    pkcs12_contents_clear(&opening->contents);
}

static int passphrase_size(const char *passphrase)
{
    return passphrase ? (int)strlen(passphrase) : 0;
}

/* The decoder has bounded the depth, here and in read_bags(). */
static CK_RV add_work_of_bags(const BAG_STACK *bags,
                              struct kdf_work *work) /* NOLINT(misc-no-recursion) */
{
    for (int i = 0; i < sk_PKCS12_SAFEBAG_num(bags); i++) {
        const PKCS12_SAFEBAG *bag = sk_PKCS12_SAFEBAG_value(bags, i);
        if (PKCS12_SAFEBAG_get_nid(bag) == NID_safeContentsBag)
            TRY(add_work_of_bags(PKCS12_SAFEBAG_get0_safes(bag), work));
        if (PKCS12_SAFEBAG_get_nid(bag) != NID_pkcs8ShroudedKeyBag)
            continue;
        const X509_ALGOR *scheme = NULL;
        X509_SIG_get0(PKCS12_SAFEBAG_get0_pkcs8(bag), &scheme, NULL);
        TRY(pbe_add_work(scheme, work));
    }
    return CKR_OK;
}

static CK_RV add_work_of_safe(PKCS7 *safe, struct kdf_work *work)
{
    if (!safe->d.ptr)
        return DAMAGED;
    if (PKCS7_type_is_encrypted(safe))
        return safe->d.encrypted->enc_data->enc_data
                   ? pbe_add_work(safe->d.encrypted->enc_data->algorithm, work)
                   : DAMAGED;
    SCOPED(BAG_STACK) bags = PKCS12_unpack_p7data(safe);
    return bags ? add_work_of_bags(bags, work) : DAMAGED;
}

static CK_RV add_work_of_mac(const PKCS12 *archive, struct kdf_work *work)
{
    const X509_ALGOR *scheme = NULL;
    const ASN1_INTEGER *iterations = NULL;
    PKCS12_get0_mac(NULL, &scheme, NULL, &iterations, archive);
    if (!scheme || OBJ_obj2nid(scheme->algorithm) != NID_pbmac1)
        return iterations ? pbe_add_iterations(iterations, work) : CKR_OK;
    TRY(pbe_add_work(scheme, work));
    if (OPENSSL_version_major() == 3 && OPENSSL_version_minor() < 4)
        return FAIL(CKR_DATA_INVALID, "the PKCS #12 archive has a MAC of the kind PBMAC1, which "
                                      "takes OpenSSL 3.4; save it again with another");
    return CKR_OK;
}

static CK_RV read_key(const PKCS12_SAFEBAG *bag, struct opening *opening)
{
    SCOPED(PKCS8_PRIV_KEY_INFO) decrypted = NULL;
    if (PKCS12_SAFEBAG_get_nid(bag) == NID_pkcs8ShroudedKeyBag)
        decrypted =
            PKCS12_decrypt_skey(bag, opening->passphrase, passphrase_size(opening->passphrase));
    const PKCS8_PRIV_KEY_INFO *info = decrypted ? decrypted : PKCS12_SAFEBAG_get0_p8inf(bag);
    if (!info)
        return CKR_PIN_INCORRECT;
    opening->contents.key = EVP_PKCS82PKEY(info);
    return opening->contents.key ? CKR_OK : DAMAGED;
}

static CK_RV read_certificate(const PKCS12_SAFEBAG *bag, struct opening *opening)
{
    X509 *certificate = PKCS12_SAFEBAG_get1_cert(bag);
    if (!certificate)
        return DAMAGED;
    if (sk_X509_push(opening->contents.certificates, certificate) > 0)
        return CKR_OK;
    X509_free(certificate);
    return CKR_HOST_MEMORY;
}

static CK_RV read_bags(const BAG_STACK *bags,
                       struct opening *opening) /* NOLINT(misc-no-recursion) */
{
    for (int i = 0; i < sk_PKCS12_SAFEBAG_num(bags); i++) {
        const PKCS12_SAFEBAG *bag = sk_PKCS12_SAFEBAG_value(bags, i);
        const int kind = PKCS12_SAFEBAG_get_nid(bag);
        const bool is_private_key = kind == NID_keyBag || kind == NID_pkcs8ShroudedKeyBag;
        /* A secret bag is how Java keeps a secret key. */
        opening->keys += is_private_key || kind == NID_secretBag;
        if (is_private_key && opening->keys == 1)
            TRY(read_key(bag, opening));
        if (kind == NID_certBag && PKCS12_SAFEBAG_get_bag_nid(bag) == NID_x509Certificate)
            TRY(read_certificate(bag, opening));
        if (kind == NID_safeContentsBag)
            TRY(read_bags(PKCS12_SAFEBAG_get0_safes(bag), opening));
    }
    return CKR_OK;
}

static CK_RV read_safe(PKCS7 *safe, struct opening *opening)
{
    const bool encrypted = PKCS7_type_is_encrypted(safe);
    SCOPED(BAG_STACK) bags = encrypted
                                 ? PKCS12_unpack_p7encdata(safe, opening->passphrase,
                                                           passphrase_size(opening->passphrase))
                                 : PKCS12_unpack_p7data(safe);
    if (!bags)
        return CKR_PIN_INCORRECT;
    if (encrypted)
        TRY(add_work_of_bags(bags, &opening->work));
    return read_bags(bags, opening);
}

static CK_RV try_passphrase(PKCS12 *archive, const PKCS7_STACK *safes, const char *passphrase,
                            struct kdf_work *work, struct pkcs12_contents *out)
{
    const bool has_mac = PKCS12_mac_present(archive);
    if (has_mac && !PKCS12_verify_mac(archive, passphrase, passphrase_size(passphrase)))
        return CKR_PIN_INCORRECT;
    AUTO(opening) opening = {
        .passphrase = passphrase, .work = *work, .contents = {.certificates = sk_X509_new_null()}};
    if (!opening.contents.certificates)
        return CKR_HOST_MEMORY;
    for (int i = 0; i < sk_PKCS7_num(safes); i++) {
        const CK_RV rv = read_safe(sk_PKCS7_value(safes, i), &opening);
        TRY(rv == CKR_PIN_INCORRECT && has_mac ? DAMAGED : rv);
    }
    /* The others would go when the file is removed. */
    if (opening.keys > 1)
        return FAIL(CKR_DATA_INVALID,
                    "the archive has %zu keys; give each its own file, as 'keytool "
                    "-importkeystore -srcalias' does",
                    opening.keys);
    *work = opening.work;
    *out = opening.contents;
    opening.contents = (struct pkcs12_contents){0};
    return CKR_OK;
}

CK_RV pkcs12_open(PKCS12 *archive, struct passphrase_source passphrase, struct kdf_work *work,
                  struct pkcs12_contents *out)
{
    SCOPED(PKCS7_STACK) safes = PKCS12_unpack_authsafes(archive);
    if (!safes)
        return DAMAGED;
    TRY(add_work_of_mac(archive, work));
    for (int i = 0; i < sk_PKCS7_num(safes); i++)
        TRY(add_work_of_safe(sk_PKCS7_value(safes, i), work));

    /* With no passphrase, writers differ on whether it is absent or empty. */
    CK_RV rv = try_passphrase(archive, safes, NULL, work, out);
    if (rv == CKR_PIN_INCORRECT)
        rv = try_passphrase(archive, safes, "", work, out);
    if (rv != CKR_PIN_INCORRECT)
        return rv;
    struct view secret;
    TRY(passphrase.get(passphrase.context, &secret));
    rv = try_passphrase(archive, safes, (const char *)secret.data, work, out);
    return rv == CKR_PIN_INCORRECT ? WRONG_PASSPHRASE : rv;
}
