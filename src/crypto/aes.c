#include "crypto/aes.h"

#include <openssl/core_names.h>
#include <stdlib.h>

#include "crypto/provider.h"

struct aes_key {
    struct bytes content;
};

CK_RV aes_key_new(struct view key, struct aes_key **out)
{
    TRY(aes_check_size(key.size));
    OWNED(aes_key) made = malloc(sizeof *made);
    if (!made)
        return CKR_HOST_MEMORY;
    made->content = (struct bytes)LOCKED_BYTES;
    TRY(bytes_set(&made->content, key));
    *out = TAKE(made);
    return CKR_OK;
}

void aes_key_free(struct aes_key *key)
{
    if (key)
        bytes_clear(&key->content);
    free(key);
}

/*
 * The key schedule is made for each call, so that between calls the key is in locked memory only.
 */
static CK_RV run_blocks(void *context, enum direction direction, uint8_t *iv, struct view in,
                        uint8_t *out)
{
    OPENSSL_SCOPE;
    const struct aes_key *key = context;
    if (in.size % AES_BLOCK != 0)
        return CKR_DATA_LEN_RANGE;
    if (in.size == 0)
        return CKR_OK;

    unsigned int padding = 0;
    const OSSL_PARAM settings[] = {OSSL_PARAM_uint(OSSL_CIPHER_PARAM_PADDING, &padding),
                                   OSSL_PARAM_END};
    AUTO(provider_cipher) cipher = {0};
    TRY(provider_cipher_start(iv ? "CBC" : "ECB", direction, VIEW(key->content),
                              view_of(iv, iv ? AES_BLOCK : 0), settings, &cipher));

    /* The next IV is the last block of ciphertext, which decrypting in place overwrites. */
    const size_t last = in.size - AES_BLOCK;
    if (iv && direction == DECRYPT)
        memmove(iv, in.data + last, AES_BLOCK);
    TRY(provider_cipher_update(&cipher, in, out));
    if (iv && direction == ENCRYPT)
        memmove(iv, out + last, AES_BLOCK);
    return CKR_OK;
}

struct block_cipher aes_key_cipher(struct aes_key *key)
{
    return (struct block_cipher){.run = run_blocks, .context = key};
}

CK_RV aes_cfb(struct view key, const uint8_t iv[AES_BLOCK], enum direction direction, uint8_t *data,
              size_t size)
{
    OPENSSL_SCOPE;
    AUTO(provider_cipher) cipher = {0};
    TRY(provider_cipher_start("CFB", direction, key, view_of(iv, AES_BLOCK), NULL, &cipher));
    return provider_cipher_update(&cipher, view_of(data, size), data);
}
