#include "crypto/modes.h"

#include "crypto/constant_time.h"
#include "crypto/random.h"

size_t pkcs7_padding_size(const uint8_t block[AES_BLOCK])
{
    const size_t size = block[AES_BLOCK - 1];
    size_t good = mask_less(size, AES_BLOCK + 1);
    for (size_t i = 0; i < AES_BLOCK; i++)
        good &= ~mask_less(i, size) | mask_equal(block[AES_BLOCK - 1 - i], size);
    return size & good;
}

static size_t blocks_in(size_t size)
{
    return size / AES_BLOCK + (size % AES_BLOCK != 0);
}

struct ctr ctr_start(const uint8_t first[AES_BLOCK], size_t bits)
{
    /* The increments that are left are the counter's bits, inverted. */
    uint64_t increments = 0;
    for (size_t bit = 0; bit < bits; bit++)
        if (!(first[AES_BLOCK - 1 - bit / 8] >> bit % 8 & 1))
            increments |= bit < 64 ? UINT64_C(1) << bit : UINT64_MAX;

    struct ctr ctr = {.blocks_left = increments == UINT64_MAX ? increments : increments + 1};
    memcpy(ctr.counter, first, AES_BLOCK);
    return ctr;
}

bool ctr_has_room(const struct ctr *ctr, size_t size)
{
    return size <= ctr->spare || blocks_in(size - ctr->spare) <= ctr->blocks_left;
}

static void increment(uint8_t counter[AES_BLOCK])
{
    for (size_t i = AES_BLOCK; i-- > 0;)
        if (++counter[i] != 0)
            return;
}

/* Appends `blocks` of key stream, which is at least one. */
static CK_RV ctr_extend(struct ctr *ctr, struct block_cipher cipher, size_t blocks,
                        struct bytes *stream)
{
    const size_t start = stream->size;
    TRY(bytes_resize(stream, start + blocks * AES_BLOCK));
    for (size_t at = start; at < stream->size; at += AES_BLOCK) {
        memcpy(stream->data + at, ctr->counter, AES_BLOCK);
        increment(ctr->counter);
    }
    ctr->blocks_left -= blocks;
    TRY(cipher.run(cipher.context, ENCRYPT, NULL, view_after(VIEW(*stream), start),
                   stream->data + start));
    memcpy(ctr->stream, stream->data + stream->size - AES_BLOCK, AES_BLOCK);
    return CKR_OK;
}

CK_RV ctr_run(struct ctr *ctr, struct block_cipher cipher, struct view in, struct bytes *out)
{
    TRY(bytes_set(out, view_of(ctr->stream + AES_BLOCK - ctr->spare, ctr->spare)));
    if (in.size > ctr->spare)
        TRY(ctr_extend(ctr, cipher, blocks_in(in.size - ctr->spare), out));
    ctr->spare = out->size - in.size;
    for (size_t i = 0; i < in.size; i++)
        out->data[i] ^= in.data[i];
    return bytes_resize(out, in.size);
}

/*
 * The IV crosses a TPM's bus in the clear, both ways, and a chaining value lets MACs be forged. So
 * it goes in with the first block, and a random block after the last keeps it from coming back.
 */
static CK_RV cmac_flush(struct cmac *cmac, struct block_cipher cipher)
{
    uint8_t iv[AES_BLOCK] = {0};
    for (size_t i = 0; i < AES_BLOCK; i++)
        cmac->data[i] ^= cmac->chain[i];
    TRY(random_fill(cmac->data + cmac->size, AES_BLOCK));
    TRY(cipher.run(cipher.context, ENCRYPT, iv, view_of(cmac->data, cmac->size + AES_BLOCK),
                   cmac->data));
    memcpy(cmac->chain, cmac->data + cmac->size - AES_BLOCK, AES_BLOCK);
    cmac->size = 0;
    return CKR_OK;
}

CK_RV cmac_update(struct cmac *cmac, struct block_cipher cipher, struct view in)
{
    const size_t capacity = sizeof cmac->data - AES_BLOCK;
    while (in.size > 0) {
        /* Only now is it known that the last block held is not the message's last. */
        if (cmac->size == capacity)
            TRY(cmac_flush(cmac, cipher));
        const size_t room = capacity - cmac->size;
        const size_t size = in.size < room ? in.size : room;
        memcpy(cmac->data + cmac->size, in.data, size);
        cmac->size += size;
        in = view_after(in, size);
    }
    return CKR_OK;
}

/* Multiplication by x in GF(2^128). */
static void double_block(uint8_t block[AES_BLOCK])
{
    const size_t reduction = 0x87 & mask_less(0x7f, block[0]);
    for (size_t i = 0; i < AES_BLOCK - 1; i++)
        block[i] = (uint8_t)(block[i] << 1 | block[i + 1] >> 7);
    block[AES_BLOCK - 1] = (uint8_t)((size_t)block[AES_BLOCK - 1] << 1 ^ reduction);
}

CK_RV cmac_finish(struct cmac *cmac, struct block_cipher cipher, uint8_t out[AES_BLOCK])
{
    AUTO(secret) subkey = {0};
    TRY(cipher.run(cipher.context, ENCRYPT, NULL, view_of(subkey.data, AES_BLOCK), subkey.data));
    double_block(subkey.data);
    if (cmac->size == 0 || cmac->size % AES_BLOCK != 0) {
        double_block(subkey.data);
        cmac->data[cmac->size++] = 0x80;
        while (cmac->size % AES_BLOCK != 0)
            cmac->data[cmac->size++] = 0;
    }
    for (size_t i = 0; i < AES_BLOCK; i++)
        cmac->data[cmac->size - AES_BLOCK + i] ^= subkey.data[i];
    TRY(cmac_flush(cmac, cipher));
    memcpy(out, cmac->chain, AES_BLOCK);
    return CKR_OK;
}
