#include "doctor/self_test_steps.h"

#include "base/text.h"
#include "crypto/random.h"
#include "import/trial.h"
#include "login/pin_windows.h"
#include "object/key.h"
#include "token/pins.h"

#define WRONG_PIN "not the PIN"

void bench_clear(struct bench *bench)
{
    if (bench->key)
        object_release(bench->key);
    if (bench->previous_key)
        object_release(bench->previous_key);
    if (bench->token)
        token_close(bench->token);
    wipe(bench, sizeof *bench);
}

CK_RV step_make_token(struct bench *bench)
{
    uint8_t random[SECRET_SIZE];
    TRY(random_fill(random, sizeof random));
    text_hex(ARRAY_VIEW(random), bench->pin);
    const struct view pin = view_of_string(bench->pin);
    const struct token_plan plan = {
        .label = "self-test", .so_pin = pin, .user_pin = &pin, .tries = SELF_TEST_TRIES};
    return token_create(bench->store, &plan, &bench->token);
}

static CK_RV log_in(struct bench *bench, const char *pin)
{
    (void)login_logout(login_of(bench->token));
    return token_login(bench->token, CKU_USER, view_of_string(pin));
}

CK_RV step_log_in(struct bench *bench)
{
    return log_in(bench, bench->pin);
}

CK_RV step_make_key(struct bench *bench)
{
    AUTO(object_list) pair = {0};
    TRY(key_generate(bench->token, &bench->order, &pair));
    if (bench->previous_key)
        object_release(bench->previous_key);
    bench->previous_key = bench->key;
    bench->key = object_keep(pair.items[1]);
    return CKR_OK;
}

static CK_RV try_key(struct bench *bench, struct view pin,
                     CK_RV (*trial)(struct key_in_use, const struct public_key *))
{
    struct public_key public_key;
    TRY(key_public(bench->key, &public_key));
    return trial((struct key_in_use){bench->token, bench->key, pin}, &public_key);
}

CK_RV step_sign(struct bench *bench)
{
    return try_key(bench, view_of_string(bench->pin), key_try_signing);
}

CK_RV step_decrypt_or_derive(struct bench *bench)
{
    return try_key(bench, view_of_string(bench->pin), key_try_opening);
}

CK_RV step_sign_in_window(struct bench *bench)
{
    const CK_RV rv = try_key(bench, NO_BYTES, key_try_signing);
    if (rv == CKR_NO_PIN_WINDOW)
        return FAIL(rv, "the TPM gave no ticket for the window, or does not take it; such a key "
                        "will ask for the PIN at each use");
    return rv;
}

/* `complaint` is for a TPM that has let through what it should have refused. */
static CK_RV expect_refusal(CK_RV rv, CK_RV refusal, const char *complaint)
{
    if (rv == CKR_OK)
        return FAIL(CKR_DEVICE_ERROR, "%s", complaint);
    if (rv != refusal)
        return rv;
    failure_forget();
    return CKR_OK;
}

CK_RV step_misuse_window(struct bench *bench)
{
    static const uint8_t digest[SECRET_SIZE] = {1};
    OWNED(pin_proof) proof = NULL;
    AUTO(tpm_key) key = {0};
    AUTO(bytes) signature = {0};
    TRY(login_prove_by_window(login_of(bench->token), bench->key, &proof));
    struct token_access access = token_access(bench->token);
    access.proof = proof;
    TRY(key_open(&access, bench->previous_key, &key));
    return expect_refusal(tpm_ecdsa(access.tpm, &key, ARRAY_VIEW(digest), &signature),
                          CKR_DEVICE_ERROR, "the TPM signed with no proof of the PIN for that key");
}

static CK_RV expect_count(struct bench *bench, uint32_t expected)
{
    uint32_t failures = 0;
    uint32_t limit = 0;
    TRY(tpm_guard_tries(token_access(bench->token).tpm,
                        &token_record(bench->token)->authorization.guard, &failures, &limit));
    if (failures != expected)
        return FAIL(CKR_DEVICE_ERROR,
                    "the TPM's count of wrong PINs is %u, and should be %u; use a long PIN",
                    failures, expected);
    return CKR_OK;
}

static CK_RV give_wrong_pin(struct bench *bench)
{
    return expect_refusal(log_in(bench, WRONG_PIN), CKR_PIN_INCORRECT, "the TPM took a wrong PIN");
}

CK_RV step_count_wrong_pin(struct bench *bench)
{
    TRY(give_wrong_pin(bench));
    return expect_count(bench, 1);
}

CK_RV step_restore_tries(struct bench *bench)
{
    TRY(step_log_in(bench));
    return expect_count(bench, 0);
}

CK_RV step_lock_pin(struct bench *bench)
{
    for (size_t i = 0; i < SELF_TEST_TRIES; i++)
        TRY(give_wrong_pin(bench));
    return expect_refusal(step_log_in(bench), CKR_PIN_LOCKED,
                          "the TPM took the PIN after its last try; use a long PIN");
}
