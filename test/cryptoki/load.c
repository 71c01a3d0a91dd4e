#include "cryptoki/load.h"

#include <stdio.h>

#include "store/store.h"

enum {
    KEYS = 4,
    ROUND = 25, /* operations, of which four write the store */
    ROUNDS = LOAD_OPERATIONS / LOAD_THREADS / ROUND,
};

void load_prepare(void)
{
    for (size_t i = 0; i < KEYS; i++)
        new_ec_pair(fixture.session, P256_PARAMS,
                    TEMPLATE(YES(CKA_TOKEN), BYTES(CKA_ID, view_of(&i, sizeof i))));
    new_object(fixture.session, TEMPLATE(NUMBER(CKA_CLASS, CKO_DATA), YES(CKA_TOKEN),
                                         TEXT(CKA_APPLICATION, "shared")));
}

static void sign_by_id(CK_SESSION_HANDLE session, size_t id, bool check)
{
    const CK_OBJECT_HANDLE key =
        only_match(session, TEMPLATE(NUMBER(CKA_CLASS, CKO_PRIVATE_KEY),
                                     BYTES(CKA_ID, view_of(&id, sizeof id))));
    if (check)
        assert_key_signs(session, key);
    else
        assert_int_equal(sign_with(session, ECDSA, key, MESSAGE).size, 64);
}

static void work_round(size_t worker, CK_OBJECT_HANDLE shared)
{
    char name[32];
    snprintf(name, sizeof name, "worker %zu", worker);
    const CK_SESSION_HANDLE session = fixture_open_session(CKF_RW_SESSION);
    new_note(session, name, true, true);
    assert_ok(C_SetAttributeValue(session, shared, TEMPLATE(TEXT(CKA_VALUE, name))));
    assert_ok(C_DestroyObject(session, new_note(session, "fleeting", true, false)));
    assert_key_signs(session, new_ec_pair(session, P256_PARAMS, NO_TEMPLATE).private_key);
    for (size_t i = 5; i < ROUND; i++)
        sign_by_id(session, (worker + i) % KEYS, i % 5 == 0);
    assert_ok(C_CloseSession(session));
}

static void *work(void *number)
{
    const CK_SESSION_HANDLE session = fixture_open_session(0);
    const CK_OBJECT_HANDLE shared = only_match(session, TEMPLATE(TEXT(CKA_APPLICATION, "shared")));
    for (size_t i = 0; i < ROUNDS; i++)
        work_round(*(const size_t *)number, shared);
    assert_ok(C_CloseSession(session));
    return NULL;
}

void run_threads(void *(*task)(void *), size_t first, size_t workers)
{
    pthread_t threads[LOAD_THREADS];
    size_t numbers[LOAD_THREADS];
    for (size_t i = 0; i < workers; i++) {
        numbers[i] = first + i;
        assert_int_equal(pthread_create(&threads[i], NULL, task, &numbers[i]), 0);
    }
    for (size_t i = 0; i < workers; i++)
        assert_int_equal(pthread_join(threads[i], NULL), 0);
}

void load_run(size_t first, size_t workers)
{
    run_threads(work, first, workers);
}

void load_check(void)
{
    for (size_t worker = 0; worker < LOAD_THREADS; worker++) {
        char name[32];
        snprintf(name, sizeof name, "worker %zu", worker);
        assert_int_equal(count_labelled(fixture.session, name), ROUNDS);
    }
    assert_int_equal(count_labelled(fixture.session, "fleeting"), 0);
    assert_int_equal(count_matches(fixture.session, TEMPLATE(NUMBER(CKA_CLASS, CKO_PRIVATE_KEY))),
                     KEYS);
    OWNED(store) store = NULL;
    assert_ok(store_open(scratch_path("store"), &store));
    assert_ok(store_check_integrity(store));
}
