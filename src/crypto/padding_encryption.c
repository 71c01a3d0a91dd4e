#include "crypto/constant_time.h"
#include "crypto/kdf.h"
#include "crypto/padding.h"
#include "crypto/random.h"

static CK_RV random_without_zeros(uint8_t *out, size_t size)
{
    TRY(random_fill(out, size));
    for (size_t i = 0; i < size; i++)
        while (out[i] == 0)
            TRY(random_fill(&out[i], 1));
    return CKR_OK;
}

CK_RV pad_encryption(const struct public_key *key, struct view message, struct bytes *block)
{
    if (message.size > key->size - PKCS1_OVERHEAD)
        return CKR_DATA_LEN_RANGE;
    TRY(pad_raw(key, message, block));
    block->data[1] = 2;
    return random_without_zeros(block->data + 2, key->size - message.size - 3);
}

/* The one branch on a block's content, after every check has been made. */
static CK_RV verdict(size_t good, struct view block, size_t start, struct view *message)
{
    if (!good)
        return CKR_ENCRYPTED_DATA_INVALID;
    *message = view_after(block, start);
    return CKR_OK;
}

CK_RV unpad_encryption(struct view block, struct view *message)
{
    size_t found = 0;
    size_t start = 0;
    for (size_t i = 2; i < block.size; i++) {
        const size_t zero = mask_equal(block.data[i], 0);
        start |= (i + 1) & zero & ~found;
        found |= zero;
    }
    const size_t good = mask_equal(block.data[0], 0) & mask_equal(block.data[1], 2) &
                        ~mask_less(start, PKCS1_OVERHEAD);
    return verdict(good, block, start, message);
}

size_t oaep_overhead(const struct oaep *oaep)
{
    return 2 * hash_size(oaep->hash) + 2;
}

/* A block is a zero, the seed and the body: the label's hash, zeros, a one and the message. */
static CK_RV mask_body(const struct oaep *oaep, struct bytes *block)
{
    const size_t body = 1 + hash_size(oaep->hash);
    return mgf1_xor(oaep->mask_hash, view_of(block->data + 1, body - 1), block->data + body,
                    block->size - body);
}

static CK_RV mask_seed(const struct oaep *oaep, struct bytes *block)
{
    const size_t body = 1 + hash_size(oaep->hash);
    return mgf1_xor(oaep->mask_hash, view_after(VIEW(*block), body), block->data + 1, body - 1);
}

CK_RV pad_oaep(const struct public_key *key, const struct oaep *oaep, struct view message,
               struct bytes *block)
{
    if (message.size > key->size - oaep_overhead(oaep))
        return CKR_DATA_LEN_RANGE;
    struct digest label = {0};
    TRY(hash_parts(oaep->hash, PARTS(oaep->label), &label));
    TRY(pad_raw(key, message, block));
    TRY(random_fill(block->data + 1, label.size));
    view_copy(block->data + 1 + label.size, VIEW(label));
    block->data[key->size - message.size - 1] = 1;
    TRY(mask_body(oaep, block));
    return mask_seed(oaep, block);
}

CK_RV unpad_oaep(const struct oaep *oaep, struct bytes *block, struct view *message)
{
    struct digest label = {0};
    TRY(hash_parts(oaep->hash, PARTS(oaep->label), &label));
    TRY(mask_seed(oaep, block));
    TRY(mask_body(oaep, block));

    size_t good = mask_equal(block->data[0], 0);
    for (size_t i = 0; i < label.size; i++)
        good &= mask_equal(block->data[1 + label.size + i], label.data[i]);

    size_t found = 0;
    size_t start = 0;
    for (size_t i = 1 + 2 * label.size; i < block->size; i++) {
        const size_t one = mask_equal(block->data[i], 1);
        start |= (i + 1) & one & ~found;
        found |= one;
        good &= found | mask_equal(block->data[i], 0);
    }
    return verdict(good & found, VIEW(*block), start, message);
}
