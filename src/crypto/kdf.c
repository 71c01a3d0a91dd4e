#include "crypto/kdf.h"

/* XORs in the digests of the secret, a counter that starts at `first`, and `info`. */
static CK_RV xor_digests(enum hash hash, struct view secret, uint32_t first, struct view info,
                         uint8_t *data, size_t size)
{
    AUTO(digest) block = {0};
    uint8_t counter[4];
    for (size_t done = 0, index = first; done < size; index++) {
        write_big_endian(counter, sizeof counter, index);
        TRY(hash_parts(hash, PARTS(secret, ARRAY_VIEW(counter), info), &block));
        for (size_t i = 0; i < block.size && done < size; i++)
            data[done++] ^= block.data[i];
    }
    return CKR_OK;
}

CK_RV mgf1_xor(enum hash hash, struct view seed, uint8_t *data, size_t size)
{
    return xor_digests(hash, seed, 0, NO_BYTES, data, size);
}

CK_RV x963_kdf(enum hash hash, struct view secret, struct view info, size_t size, struct bytes *out)
{
    TRY(bytes_resize(out, 0));
    TRY(bytes_resize(out, size));
    return xor_digests(hash, secret, 1, info, out->data, size);
}

CK_RV hkdf_expand(struct prf prf, struct view info, size_t size, struct bytes *out)
{
    AUTO(digest) block = {0};
    AUTO(bytes) message = LOCKED_BYTES;
    TRY(bytes_resize(out, 0));
    for (uint8_t counter = 1; out->size < size; counter++) {
        TRY(bytes_set(&message, VIEW(block)));
        TRY(bytes_append(&message, info));
        TRY(bytes_append(&message, view_of(&counter, 1)));
        TRY(prf.run(prf.context, VIEW(message), &block));
        TRY(bytes_append(out, VIEW(block)));
    }
    return bytes_resize(out, size);
}
