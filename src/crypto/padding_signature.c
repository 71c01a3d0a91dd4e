#include <openssl/x509.h>

#include "crypto/constant_time.h"
#include "crypto/kdf.h"
#include "crypto/openssl.h"
#include "crypto/padding.h"
#include "crypto/random.h"

DEFINE_SCOPED(X509_SIG, X509_SIG_free)

enum {
    PSS_TRAILER = 0xbc
};

bool rsa_in_range(const struct public_key *key, struct view block)
{
    if (block.size != key->size)
        return false;
    size_t below = 0;
    for (size_t i = block.size; i-- > 0;)
        below = mask_less(block.data[i], key->data[i]) |
                (below & mask_equal(block.data[i], key->data[i]));
    return below != 0;
}

CK_RV pad_raw(const struct public_key *key, struct view message, struct bytes *block)
{
    if (message.size > key->size)
        return CKR_DATA_LEN_RANGE;
    TRY(bytes_resize(block, 0));
    TRY(bytes_resize(block, key->size - message.size));
    TRY(bytes_append(block, message));
    return rsa_in_range(key, VIEW(*block)) ? CKR_OK : CKR_DATA_INVALID;
}

CK_RV digest_info(enum hash hash, struct view digest, struct bytes *out)
{
    static const int nids[] = {
        [HASH_SHA1] = NID_sha1,     [HASH_SHA224] = NID_sha224, [HASH_SHA256] = NID_sha256,
        [HASH_SHA384] = NID_sha384, [HASH_SHA512] = NID_sha512,
    };
    OPENSSL_SCOPE;
    SCOPED(X509_SIG) info = X509_SIG_new();
    if (!info)
        return CKR_HOST_MEMORY;
    X509_ALGOR *algorithm = NULL;
    ASN1_OCTET_STRING *octets = NULL;
    X509_SIG_getm(info, &algorithm, &octets);
    if (!X509_ALGOR_set0(algorithm, OBJ_nid2obj(nids[hash]), V_ASN1_NULL, NULL) ||
        !ASN1_OCTET_STRING_set(octets, digest.data, (int)digest.size))
        return OPENSSL_FAILED("encode a digest");
    return der_encode(info, ASN1_ITEM_rptr(X509_SIG), out);
}

CK_RV pad_signature(const struct public_key *key, struct view message, struct bytes *block)
{
    if (message.size > key->size - PKCS1_OVERHEAD)
        return CKR_DATA_LEN_RANGE;
    TRY(pad_raw(key, message, block));
    block->data[1] = 1;
    memset(block->data + 2, 0xff, key->size - message.size - 3);
    return CKR_OK;
}

CK_RV unpad_signature(struct view block, struct view *message)
{
    size_t end = 2;
    while (end < block.size && block.data[end] == 0xff)
        end++;
    if (end + 1 < PKCS1_OVERHEAD || end == block.size || block.data[0] != 0 || block.data[1] != 1 ||
        block.data[end] != 0)
        return CKR_SIGNATURE_INVALID;
    *message = view_after(block, end + 1);
    return CKR_OK;
}

/* PSS fills one bit less than the modulus has, which may be a whole byte less. */
static size_t pss_size(const struct public_key *key)
{
    return (public_key_bits(key) + 6) / 8;
}

bool pss_fits(const struct public_key *key, const struct pss *pss)
{
    return pss->salt_size <= pss_size(key) - hash_size(pss->hash) - 2;
}

/* The places in a block: zeros, a one and the salt, all masked; the seal; the trailer. */
struct pss_layout {
    uint8_t *masked;
    size_t masked_size;
    uint8_t first_bits; /* those of the first masked byte that are used */
    uint8_t *salt;
    uint8_t *seal;
};

static struct pss_layout pss_layout(const struct public_key *key, const struct pss *pss,
                                    uint8_t *block)
{
    uint8_t *masked = block + key->size - pss_size(key);
    const size_t masked_size = pss_size(key) - hash_size(pss->hash) - 1;
    return (struct pss_layout){
        .masked = masked,
        .masked_size = masked_size,
        .first_bits = (uint8_t)(0xff >> (8 * pss_size(key) - (public_key_bits(key) - 1))),
        .salt = masked + masked_size - pss->salt_size,
        .seal = masked + masked_size,
    };
}

static CK_RV pss_flip_mask(const struct pss *pss, const struct pss_layout *at)
{
    TRY(mgf1_xor(pss->mask_hash, view_of(at->seal, hash_size(pss->hash)), at->masked,
                 at->masked_size));
    at->masked[0] &= at->first_bits;
    return CKR_OK;
}

static CK_RV pss_encode(const struct public_key *key, const struct pss *pss, struct view digest,
                        struct view salt, struct bytes *block)
{
    static const uint8_t zeros[8];
    if (digest.size != hash_size(pss->hash))
        return CKR_DATA_LEN_RANGE;
    struct digest seal = {0};
    TRY(hash_parts(pss->hash, PARTS(ARRAY_VIEW(zeros), digest, salt), &seal));

    TRY(bytes_resize(block, 0));
    TRY(bytes_resize(block, key->size));
    const struct pss_layout at = pss_layout(key, pss, block->data);
    at.salt[-1] = 1;
    view_copy(at.salt, salt);
    view_copy(at.seal, VIEW(seal));
    block->data[key->size - 1] = PSS_TRAILER;
    return pss_flip_mask(pss, &at);
}

CK_RV pad_pss(const struct public_key *key, const struct pss *pss, struct view digest,
              struct bytes *block)
{
    uint8_t salt[MAX_RSA_SIZE];
    TRY(random_fill(salt, pss->salt_size));
    return pss_encode(key, pss, digest, view_of(salt, pss->salt_size), block);
}

/* Recovers the salt and encodes again, so that no byte of the block goes unchecked. */
CK_RV check_pss(const struct public_key *key, const struct pss *pss, struct view digest,
                struct view block)
{
    uint8_t unmasked[MAX_RSA_SIZE];
    view_copy(unmasked, block);
    const struct pss_layout at = pss_layout(key, pss, unmasked);
    TRY(pss_flip_mask(pss, &at));

    AUTO(bytes) expected = {0};
    TRY(pss_encode(key, pss, digest, view_of(at.salt, pss->salt_size), &expected));
    return view_equal(VIEW(expected), block) ? CKR_OK : CKR_SIGNATURE_INVALID;
}
