#include "crypto/rsa_private.h"

#include "crypto/random.h"

enum {
    FACTORING_TRIES = 64 /* each succeeds at least half of the time */
};

/* The numbers belong to `scratch`. */
struct rsa {
    BN_CTX *scratch;
    BIGNUM *n, *e, *d, *p, *q;
    BIGNUM *exponent_1, *exponent_2, *coefficient;
    BIGNUM *ed_less_1; /* a multiple of the order of every unit, if the key is sound */
    BIGNUM *x, *y, *z; /* no function expects these to survive a call to another */
};

static void rsa_clear(struct rsa *rsa)
{
    BN_CTX_end(rsa->scratch);
    BN_CTX_free(rsa->scratch);
}

static CK_RV inconsistent(void)
{
    return FAIL(CKR_ATTRIBUTE_VALUE_INVALID, "the numbers do not make an RSA key with two primes");
}

static CK_RV arithmetic(bool worked)
{
    return worked ? CKR_OK : OPENSSL_FAILED("check an RSA key");
}

static CK_RV load(BIGNUM *number, struct view digits)
{
    digits = view_trim_zeros(digits);
    if (digits.size > MAX_RSA_SIZE)
        return inconsistent();
    BN_zero(number);
    return arithmetic(digits.size == 0 || BN_bin2bn(digits.data, (int)digits.size, number));
}

static CK_RV rsa_start(const struct public_key *public_half, const struct view given[KEY_PARTS],
                       struct rsa *rsa)
{
    TRY(bignum_context(&rsa->scratch));
    BN_CTX_start(rsa->scratch);
    BIGNUM **const numbers[] = {
        &rsa->n,          &rsa->e,           &rsa->d,         &rsa->p, &rsa->q, &rsa->exponent_1,
        &rsa->exponent_2, &rsa->coefficient, &rsa->ed_less_1, &rsa->x, &rsa->y, &rsa->z};
    for (size_t i = 0; i < LENGTH(numbers); i++) {
        *numbers[i] = BN_CTX_get(rsa->scratch);
        if (!*numbers[i])
            return CKR_HOST_MEMORY;
        BN_set_flags(*numbers[i], BN_FLG_CONSTTIME);
    }

    uint8_t exponent[sizeof public_half->exponent];
    write_big_endian(exponent, sizeof exponent, public_half->exponent);
    TRY(load(rsa->n, VIEW(*public_half)));
    TRY(load(rsa->e, ARRAY_VIEW(exponent)));
    TRY(load(rsa->d, given[PART_PRIVATE]));
    TRY(load(rsa->p, given[PART_PRIME_1]));
    TRY(load(rsa->q, given[PART_PRIME_2]));
    if (BN_num_bits(rsa->d) < 2 || BN_cmp(rsa->d, rsa->n) >= 0)
        return inconsistent();
    return arithmetic(BN_mul(rsa->ed_less_1, rsa->e, rsa->d, rsa->scratch) &&
                      BN_sub_word(rsa->ed_less_1, 1));
}

static CK_RV load_random_base(BIGNUM *number)
{
    uint8_t digits[16];
    TRY(random_fill(digits, sizeof digits));
    return load(number, ARRAY_VIEW(digits));
}

/*
 * One try of NIST SP 800-56B, C.1. Squaring a random unit's power leads to 1, and the value just
 * before, unless it is -1, is 1 modulo exactly one of the primes. Leaves p zero if it is -1.
 */
static CK_RV try_factoring(struct rsa *rsa)
{
    int squarings = 0;
    while (!BN_is_bit_set(rsa->ed_less_1, squarings))
        squarings++;
    TRY(load_random_base(rsa->y));
    TRY(arithmetic(BN_rshift(rsa->z, rsa->ed_less_1, squarings) &&
                   BN_mod_exp(rsa->x, rsa->y, rsa->z, rsa->n, rsa->scratch)));
    if (BN_is_one(rsa->x))
        return CKR_OK;
    for (int i = 0; i < squarings; i++) {
        TRY(arithmetic(BN_mod_sqr(rsa->y, rsa->x, rsa->n, rsa->scratch)));
        if (BN_is_one(rsa->y)) {
            TRY(arithmetic(BN_sub_word(rsa->x, 1) && BN_gcd(rsa->p, rsa->x, rsa->n, rsa->scratch)));
            if (BN_is_one(rsa->p))
                BN_zero(rsa->p);
            return CKR_OK;
        }
        BN_swap(rsa->x, rsa->y);
    }
    return inconsistent();
}

static CK_RV find_cofactor(struct rsa *rsa, const BIGNUM *factor, BIGNUM *cofactor)
{
    if (BN_is_zero(factor))
        return inconsistent();
    TRY(arithmetic(BN_div(cofactor, rsa->x, rsa->n, factor, rsa->scratch)));
    return BN_is_zero(rsa->x) ? CKR_OK : inconsistent();
}

/* The larger comes first, as it does in most keys. */
static CK_RV recover_primes(struct rsa *rsa)
{
    for (int i = 0; i < FACTORING_TRIES && BN_is_zero(rsa->p); i++)
        TRY(try_factoring(rsa));
    TRY(find_cofactor(rsa, rsa->p, rsa->q));
    if (BN_cmp(rsa->p, rsa->q) < 0)
        BN_swap(rsa->p, rsa->q);
    return CKR_OK;
}

/*
 * Gives d modulo prime - 1. One Fermat test is enough to catch a mistake or a third prime, and
 * whoever supplies a private key has no need to cheat.
 */
static CK_RV check_prime(struct rsa *rsa, const BIGNUM *prime, BIGNUM *exponent)
{
    if (BN_is_one(prime))
        return inconsistent();
    TRY(load_random_base(rsa->y));
    TRY(arithmetic(BN_sub(rsa->z, prime, BN_value_one()) &&
                   BN_mod_exp(rsa->x, rsa->y, rsa->z, prime, rsa->scratch) &&
                   BN_mod(rsa->y, rsa->ed_less_1, rsa->z, rsa->scratch) &&
                   BN_mod(exponent, rsa->d, rsa->z, rsa->scratch)));
    return BN_is_one(rsa->x) && BN_is_zero(rsa->y) ? CKR_OK : inconsistent();
}

static CK_RV derive_parts(struct rsa *rsa, struct bytes out[KEY_PARTS])
{
    if (BN_cmp(rsa->p, rsa->q) == 0)
        return inconsistent();
    TRY(check_prime(rsa, rsa->p, rsa->exponent_1));
    TRY(check_prime(rsa, rsa->q, rsa->exponent_2));
    TRY(arithmetic(BN_mod_inverse(rsa->coefficient, rsa->q, rsa->p, rsa->scratch) != NULL));

    const BIGNUM *const parts[KEY_PARTS] = {
        [PART_PRIVATE] = rsa->d,
        [PART_PRIME_1] = rsa->p,
        [PART_PRIME_2] = rsa->q,
        [PART_EXPONENT_1] = rsa->exponent_1,
        [PART_EXPONENT_2] = rsa->exponent_2,
        [PART_COEFFICIENT] = rsa->coefficient,
    };
    for (size_t i = 0; i < KEY_PARTS; i++)
        TRY(bignum_to_bytes(parts[i], 0, &out[i]));
    return CKR_OK;
}

static bool parts_agree(const struct view given[KEY_PARTS], const struct bytes derived[KEY_PARTS])
{
    for (size_t i = 0; i < KEY_PARTS; i++) {
        if (given[i].size > 0 && !view_equal(view_trim_zeros(given[i]), VIEW(derived[i])))
            return false;
    }
    return true;
}

CK_RV rsa_complete(const struct public_key *public_half, const struct view given[KEY_PARTS],
                   struct bytes out[KEY_PARTS])
{
    OPENSSL_SCOPE;
    AUTO(rsa) rsa = {0};
    TRY(rsa_start(public_half, given, &rsa));
    const bool unordered = given[PART_PRIME_1].size == 0 && given[PART_PRIME_2].size == 0;
    if (unordered)
        TRY(recover_primes(&rsa));
    else if (given[PART_PRIME_1].size > 0)
        TRY(find_cofactor(&rsa, rsa.p, rsa.q));
    else
        TRY(find_cofactor(&rsa, rsa.q, rsa.p));

    TRY(derive_parts(&rsa, out));
    if (unordered && !parts_agree(given, out)) {
        BN_swap(rsa.p, rsa.q);
        TRY(derive_parts(&rsa, out));
    }
    return parts_agree(given, out) ? CKR_OK : inconsistent();
}
