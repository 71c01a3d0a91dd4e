/* The hashes that Holdfast knows: their names in OpenSSL, and their sizes. */
#include "crypto/openssl.h"

static const struct {
    const char *name;
    size_t size;
    size_t block_size;
} hashes[] = {
    [HASH_NONE] = {NULL, 0, 0},          [HASH_SHA1] = {"SHA1", 20, 64},
    [HASH_SHA224] = {"SHA224", 28, 64},  [HASH_SHA256] = {"SHA256", 32, 64},
    [HASH_SHA384] = {"SHA384", 48, 128}, [HASH_SHA512] = {"SHA512", 64, 128},
};

size_t hash_size(enum hash hash)
{
    return hashes[hash].size;
}

const char *hash_name(enum hash hash)
{
    return hashes[hash].name;
}

size_t hash_block_size(enum hash hash)
{
    return hashes[hash].block_size;
}
