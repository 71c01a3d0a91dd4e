/* The modes that OpenSSL runs over a callback. */
#include <openssl/modes.h>
#include <stdlib.h>

#include "crypto/modes.h"
#include "crypto/openssl.h"

/* OpenSSL's callbacks cannot fail, so the first failure is kept here and ends the real work. */
struct relay {
    struct block_cipher cipher;
    enum direction direction;
    CK_RV rv;
};

static void relay_blocks(struct relay *relay, struct view in, uint8_t *out)
{
    if (relay->rv == CKR_OK)
        relay->rv = relay->cipher.run(relay->cipher.context, relay->direction, NULL, in, out);
    if (relay->rv != CKR_OK)
        wipe(out, in.size);
}

static void relay_block(const unsigned char in[AES_BLOCK], unsigned char out[AES_BLOCK],
                        const void *relay)
{
    relay_blocks((struct relay *)relay, view_of(in, AES_BLOCK), out);
}

/* Counter mode over the last 32 bits of `first`, with many blocks to a call of the cipher. */
static void relay_counter(const unsigned char *in, unsigned char *out, size_t blocks,
                          const void *relay, const unsigned char first[AES_BLOCK])
{
    enum {
        NONCE_SIZE = 12,
        COUNTER_SIZE = AES_BLOCK - NONCE_SIZE,
    };
    const uint64_t counter = read_big_endian(view_of(first + NONCE_SIZE, COUNTER_SIZE));
    for (size_t i = 0; i < blocks; i++) {
        memcpy(out + i * AES_BLOCK, first, NONCE_SIZE);
        write_big_endian(out + i * AES_BLOCK + NONCE_SIZE, COUNTER_SIZE, counter + i);
    }
    relay_blocks((struct relay *)relay, view_of(out, blocks * AES_BLOCK), out);
    for (size_t i = 0; i < blocks * AES_BLOCK; i++)
        out[i] ^= in[i];
}

struct gcm {
    struct relay relay;
    GCM128_CONTEXT *context;
};

void gcm_free(struct gcm *gcm)
{
    if (gcm && gcm->context)
        CRYPTO_gcm128_release(gcm->context);
    free(gcm);
}

CK_RV gcm_new(struct block_cipher cipher, struct view iv, struct view associated, struct gcm **out)
{
    OPENSSL_SCOPE;
    OWNED(gcm) gcm = calloc(1, sizeof *gcm);
    if (!gcm)
        return CKR_HOST_MEMORY;
    gcm->relay = (struct relay){.cipher = cipher, .direction = ENCRYPT};
    gcm->context = CRYPTO_gcm128_new(&gcm->relay, relay_block);
    if (!gcm->context)
        return CKR_HOST_MEMORY;
    CRYPTO_gcm128_setiv(gcm->context, iv.data, iv.size);
    TRY(gcm->relay.rv);
    if (CRYPTO_gcm128_aad(gcm->context, associated.data, associated.size) != 0)
        return CKR_MECHANISM_PARAM_INVALID;
    *out = TAKE(gcm);
    return CKR_OK;
}

CK_RV gcm_encrypt(struct gcm *gcm, struct block_cipher cipher, struct view in, struct bytes *out)
{
    TRY(bytes_resize(out, in.size));
    gcm->relay.cipher = cipher;
    if (in.size > 0 &&
        CRYPTO_gcm128_encrypt_ctr32(gcm->context, in.data, out->data, in.size, relay_counter) != 0)
        return CKR_DATA_LEN_RANGE;
    return gcm->relay.rv;
}

CK_RV gcm_append_tag(struct gcm *gcm, size_t size, struct bytes *out)
{
    uint8_t tag[AES_BLOCK];
    CRYPTO_gcm128_tag(gcm->context, tag, size);
    return bytes_append(out, view_of(tag, size));
}

CK_RV gcm_decrypt(struct gcm *gcm, struct block_cipher cipher, struct view in, struct view tag,
                  struct bytes *out)
{
    AUTO(bytes) plain = {.locked = out->locked};
    TRY(bytes_resize(&plain, in.size));
    gcm->relay.cipher = cipher;
    if (in.size > 0 &&
        CRYPTO_gcm128_decrypt_ctr32(gcm->context, in.data, plain.data, in.size, relay_counter) != 0)
        return CKR_ENCRYPTED_DATA_LEN_RANGE;
    TRY(gcm->relay.rv);
    if (CRYPTO_gcm128_finish(gcm->context, tag.data, tag.size) != 0)
        return CKR_ENCRYPTED_DATA_INVALID;
    bytes_move(out, &plain);
    return CKR_OK;
}

CK_RV key_wrap_run(struct key_wrap mode, struct block_cipher cipher, enum direction direction,
                   struct view in, struct bytes *out)
{
    __typeof__(CRYPTO_128_wrap) *const functions[2][2] = {
        [false] = {[ENCRYPT] = CRYPTO_128_wrap, [DECRYPT] = CRYPTO_128_unwrap},
        [true] = {[ENCRYPT] = CRYPTO_128_wrap_pad, [DECRYPT] = CRYPTO_128_unwrap_pad},
    };
    struct relay relay = {.cipher = cipher, .direction = direction};
    TRY(bytes_resize(out, in.size + AES_BLOCK));
    const size_t size = functions[mode.padded][direction](&relay, mode.iv, out->data, in.data,
                                                          in.size, relay_block);
    TRY(relay.rv);
    if (size == 0)
        return direction == ENCRYPT ? CKR_DATA_LEN_RANGE : CKR_ENCRYPTED_DATA_INVALID;
    return bytes_resize(out, size);
}
