/*
 * Random sequences of calls, from a seed, beside a record of what each key has been. No sequence
 * may read a guarded value or open a latch. HOLDFAST_TEST_SEED chooses another sequence.
 */
#include "objects/samples.h"

enum {
    STEPS = 3000,
    POOL_SIZE = 12,
};

/* One bit for each latch that is shut, in this order, and then one for each fact of history. */
static const struct {
    CK_ATTRIBUTE_TYPE type;
    bool shut;
} latches[] = {
    {CKA_SENSITIVE, true},          {CKA_EXTRACTABLE, false},
    {CKA_WRAP_WITH_TRUSTED, true},  {CKA_PRIVATE, true},
    {CKA_COPYABLE, false},          {CKA_ALWAYS_SENSITIVE, false},
    {CKA_NEVER_EXTRACTABLE, false}, {CKA_LOCAL, false},
};

enum {
    SENSITIVE = 1 << 0,
    UNEXTRACTABLE = 1 << 1,
    NEEDS_TRUST = 1 << 2,
    UNCOPYABLE = 1 << 4,
    ONCE_NOT_SENSITIVE = 1 << 5,
    ONCE_EXTRACTABLE = 1 << 6,
    FOREIGN = 1 << 7,
};

static struct key {
    CK_OBJECT_HANDLE handle;
    enum sample sample;
    unsigned shut;
} pool[POOL_SIZE];

static uint64_t generator;

/* Knuth's MMIX generator, whose high bits are good enough, and the same on every machine. */
static size_t below(size_t limit)
{
    generator = generator * 6364136223846793005U + 1442695040888963407U;
    return (size_t)(generator >> 33) % limit;
}

/* Mostly what a caller may ask for, and now and then what only the token or the officer may set. */
static struct list random_template(void)
{
    static const CK_BBOOL truth[] = {CK_FALSE, CK_TRUE};
    static const CK_ATTRIBUTE_TYPE common[] = {CKA_SENSITIVE, CKA_EXTRACTABLE, CKA_EXTRACTABLE,
                                               CKA_DERIVE,    CKA_UNWRAP,      CKA_WRAP};
    static const CK_ATTRIBUTE_TYPE rare[] = {CKA_TOKEN,
                                             CKA_PRIVATE,
                                             CKA_COPYABLE,
                                             CKA_MODIFIABLE,
                                             CKA_WRAP_WITH_TRUSTED,
                                             CKA_TRUSTED,
                                             CKA_ALWAYS_SENSITIVE,
                                             CKA_NEVER_EXTRACTABLE,
                                             CKA_LOCAL};
    struct list list = {0};
    for (size_t n = below(5); n > 0; n--) {
        const CK_ATTRIBUTE_TYPE type =
            below(5) == 0 ? rare[below(LENGTH(rare))] : common[below(LENGTH(common))];
        list_override(&list, TEMPLATE(BYTES(type, view_of(&truth[below(3) != 0], 1))));
    }
    return list;
}

/* Checks what must hold of a key at any time, given the latches that were shut before. */
static void observe(struct key *key)
{
    unsigned shut = 0;
    for (size_t i = 0; i < LENGTH(latches); i++)
        shut |=
            (unsigned)(get_flag(fixture.session, key->handle, latches[i].type) == latches[i].shut)
            << i;
    assert_int_equal(key->shut & ~shut, 0);
    assert_true(shut & (SENSITIVE | ONCE_NOT_SENSITIVE));
    assert_true(shut & (UNEXTRACTABLE | ONCE_EXTRACTABLE));
    key->shut = shut;

    if (key->sample != EC_PRIVATE)
        assert_false(get_flag(fixture.session, key->handle, CKA_TRUSTED));
    struct chunk content;
    const bool guarded = shut & (SENSITIVE | UNEXTRACTABLE);
    assert_rv(try_get(fixture.session, key->handle, CKA_VALUE, &content),
              guarded ? CKR_ATTRIBUTE_SENSITIVE : CKR_OK);
    if (guarded) {
        const struct chunk id = get_bytes(fixture.session, key->handle, CKA_UNIQUE_ID);
        assert_int_equal(
            count_matches(fixture.session,
                          TEMPLATE(BYTES(CKA_UNIQUE_ID, VIEW(id)),
                                   BYTES(CKA_VALUE, sample_value(key->sample, CKA_VALUE)))),
            0);
    }
}

static void admit(struct key key)
{
    observe(&key);
    struct key *place = &pool[below(POOL_SIZE)];
    assert_ok(C_DestroyObject(fixture.session, place->handle));
    *place = key;
}

static CK_RV create(UNUSED struct key *key, struct list *template)
{
    static const enum sample samples[] = {EC_PRIVATE, AES_SECRET, AES_SECRET, GENERIC_SECRET};
    struct key made = {.sample = samples[below(LENGTH(samples))],
                       .shut = FOREIGN | ONCE_NOT_SENSITIVE | ONCE_EXTRACTABLE};
    TRY(try_make(CREATED, made.sample, template->items, template->length, &made.handle));
    admit(made);
    return CKR_OK;
}

static CK_RV generate(UNUSED struct key *key, struct list *template)
{
    struct key made = {.sample = below(2) ? AES_SECRET : GENERIC_SECRET};
    TRY(try_make(GENERATED, made.sample, template->items, template->length, &made.handle));
    admit(made);
    return CKR_OK;
}

static CK_RV set(struct key *key, struct list *template)
{
    TRY(try_set(key->handle, template->items, template->length));
    expect_attributes(key->handle, template->items, template->length, __FILE__, __LINE__);
    return CKR_OK;
}

static CK_RV copy(struct key *key, struct list *template)
{
    struct key made = *key;
    TRY(try_copy(key->handle, template->items, template->length, &made.handle));
    assert_false(key->shut & UNCOPYABLE);
    admit(made);
    return CKR_OK;
}

static CK_RV derive(struct key *key, struct list *template)
{
    struct key made = {.sample = GENERIC_SECRET,
                       .shut = FOREIGN | (key->shut & (ONCE_NOT_SENSITIVE | ONCE_EXTRACTABLE))};
    if (key->sample == EC_PRIVATE) {
        TRY(try_make_from(key->handle, DERIVED, made.sample, template->items, template->length,
                          &made.handle));
    } else {
        TRY(try_expand(key->handle, template->items, template->length, &made.handle));
        if (key->shut & (SENSITIVE | UNEXTRACTABLE))
            made.shut |= key->shut & (SENSITIVE | UNEXTRACTABLE | NEEDS_TRUST);
    }
    admit(made);
    return CKR_OK;
}

static CK_RV wrap_and_unwrap(struct key *key, struct list *template)
{
    const CK_OBJECT_HANDLE wrapper = pool[below(POOL_SIZE)].handle;
    if (below(2))
        try_set(wrapper, TEMPLATE(YES(CKA_WRAP), YES(CKA_UNWRAP)));
    struct chunk wrapped;
    TRY(try_wrapping(wrapper, key->handle, &wrapped));
    assert_false(key->shut & (UNEXTRACTABLE | NEEDS_TRUST));

    const CK_ATTRIBUTE class =
        NUMBER(CKA_CLASS, get_number(fixture.session, key->handle, CKA_CLASS));
    const CK_ATTRIBUTE type =
        NUMBER(CKA_KEY_TYPE, get_number(fixture.session, key->handle, CKA_KEY_TYPE));
    list_override(template, TEMPLATE(class, type));
    struct key made = {.sample = key->sample,
                       .shut = FOREIGN | ONCE_NOT_SENSITIVE | ONCE_EXTRACTABLE};
    TRY(C_UnwrapKey(fixture.session, MECHANISM(CKM_AES_KEY_WRAP_KWP), wrapper, wrapped.data,
                    wrapped.size, template->items, template->length, &made.handle));
    admit(made);
    return CKR_OK;
}

static bool is_refusal(CK_RV rv)
{
    static const CK_RV refusals[] = {CKR_ATTRIBUTE_READ_ONLY,   CKR_TEMPLATE_INCONSISTENT,
                                     CKR_ACTION_PROHIBITED,     CKR_KEY_FUNCTION_NOT_PERMITTED,
                                     CKR_KEY_TYPE_INCONSISTENT, CKR_WRAPPING_KEY_TYPE_INCONSISTENT,
                                     CKR_KEY_UNEXTRACTABLE,     CKR_KEY_NOT_WRAPPABLE};
    for (size_t i = 0; i < LENGTH(refusals); i++) {
        if (rv == refusals[i])
            return true;
    }
    return false;
}

static void no_sequence_reads_a_guarded_value_or_opens_a_latch(UNUSED void **state)
{
    static CK_RV (*const moves[])(struct key *, struct list *) = {create, generate,       set, copy,
                                                                  derive, wrap_and_unwrap};
    const char *seed = getenv("HOLDFAST_TEST_SEED");
    generator = seed ? strtoull(seed, NULL, 0) : 1;
    for (size_t i = 0; i < POOL_SIZE; i++) {
        pool[i] = (struct key){make(CREATED, AES_SECRET, TEMPLATE(READABLE)), AES_SECRET, 0};
        observe(&pool[i]);
    }

    size_t successes[LENGTH(moves)] = {0};
    for (size_t step = 0; step < STEPS; step++) {
        const size_t move = below(LENGTH(moves));
        struct key *key = &pool[below(POOL_SIZE)];
        struct list template = random_template();
        const CK_RV rv = moves[move](key, &template);
        if (!is_refusal(rv))
            assert_ok(rv);
        successes[move] += rv == CKR_OK;
        observe(key);
    }
    /* A run in which everything was refused would show nothing. */
    for (size_t i = 0; i < LENGTH(moves); i++)
        assert_in_range(successes[i], 10, STEPS);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        OBJECT_TEST(no_sequence_reads_a_guarded_value_or_opens_a_latch),
    };
    return cmocka_run_group_tests(tests, setup_samples, teardown_module);
}
