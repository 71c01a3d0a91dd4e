#include "crypto/private_key.h"

#include <stdlib.h>

#include "crypto/rsa_private.h"

struct private_key {
    struct public_key public_half;
    struct bytes parts[KEY_PARTS];
};

static struct private_key *private_key_new(void)
{
    struct private_key *key = calloc(1, sizeof *key);
    for (size_t i = 0; key && i < KEY_PARTS; i++)
        key->parts[i] = (struct bytes)LOCKED_BYTES;
    return key;
}

void private_key_free(struct private_key *key)
{
    for (size_t i = 0; key && i < KEY_PARTS; i++)
        bytes_clear(&key->parts[i]);
    free(key);
}

CK_RV private_key_from_rsa(const struct public_key *public_half, const struct view parts[KEY_PARTS],
                           struct private_key **out)
{
    OWNED(private_key) key = private_key_new();
    if (!key)
        return CKR_HOST_MEMORY;
    key->public_half = *public_half;
    TRY(rsa_complete(public_half, parts, key->parts));
    *out = TAKE(key);
    return CKR_OK;
}

CK_RV private_key_from_exponent(const struct public_key *public_half, struct view d,
                                struct private_key **out)
{
    OWNED(private_key) key = private_key_new();
    if (!key)
        return CKR_HOST_MEMORY;
    key->public_half = *public_half;
    TRY(bytes_set(&key->parts[PART_PRIVATE], d));
    *out = TAKE(key);
    return CKR_OK;
}

bool private_key_lacks_primes(const struct private_key *key)
{
    return key->public_half.type == CKK_RSA && key->parts[PART_PRIME_1].size == 0;
}

CK_RV private_key_from_scalar(enum curve curve, struct view scalar, struct private_key **out)
{
    OWNED(private_key) key = private_key_new();
    if (!key)
        return CKR_HOST_MEMORY;
    scalar = view_trim_zeros(scalar);
    TRY(curve_multiply(curve, scalar, NULL, &key->public_half));
    struct bytes *padded = &key->parts[PART_PRIVATE];
    TRY(bytes_resize(padded, curve_size(curve)));
    view_copy(padded->data + padded->size - scalar.size, scalar);
    *out = TAKE(key);
    return CKR_OK;
}

const struct public_key *private_key_public(const struct private_key *key)
{
    return &key->public_half;
}

struct view private_key_view(const struct private_key *key, enum key_part part)
{
    return VIEW(key->parts[part]);
}

CK_RV private_key_part(const struct private_key *key, enum key_part part, struct bytes *out)
{
    return bytes_set(out, private_key_view(key, part));
}

CK_RV private_key_check_half(const struct private_key *key, const struct public_key *stated)
{
    if (!public_key_equal(&key->public_half, stated))
        return FAIL(CKR_ATTRIBUTE_VALUE_INVALID, "the public half is that of another key");
    return CKR_OK;
}
