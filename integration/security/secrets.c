#include "security/secrets.h"

#include "cryptoki/functions_3.h"
#include "object/envelopes.h"
#include "object/persist.h"
#include "support/support.h"
#include "tcti/tap.h"
#include "token/pins.h"

struct token_record stored_token(void)
{
    OWNED(store) store = NULL;
    struct token_record record = {0};
    assert_ok(store_open(getenv("HOLDFAST_STORE"), &store));
    assert_ok(store_token_load(store, (int64_t)fixture.slot, &record));
    return record;
}

static struct tpm_auth hmac(struct view key, const char *text)
{
    struct tpm_auth out = {0};
    assert_non_null(EVP_Q_mac(NULL, "HMAC", NULL, "SHA256", NULL, key.data, key.size,
                              (const uint8_t *)text, strlen(text), out.data, sizeof out.data,
                              &out.size));
    return out;
}

struct tpm_auth auth_of_pin(const struct secret *salt, const char *pin)
{
    return hmac(ARRAY_VIEW(salt->data), pin);
}

struct secrets secrets_of(const struct token_record *token, const char *pin, const char *so_pin)
{
    struct secrets secrets = {
        .pin = auth_of_pin(&token->authorization.user_salt, pin),
        .so_pin = auth_of_pin(&token->authorization.so_salt, so_pin),
        .so_secret.size = SECRET_SIZE,
    };
    struct chunk opened = {0};
    direct_flush();
    assert_int_equal(direct_unseal(direct_load(&token->authorization.so_sealed),
                                   PASSWORD(VIEW(secrets.so_pin)), &opened),
                     TPM2_RC_SUCCESS);
    assert_int_equal(opened.size, SECRET_SIZE);
    direct_flush();
    view_copy(secrets.so_secret.data, VIEW(opened));
    secrets.root = hmac(VIEW(opened), "holdfast root");
    secrets.admin = hmac(VIEW(secrets.root), "holdfast admin secret");
    secrets.token_key = hmac(VIEW(secrets.root), "holdfast token key");
    return secrets;
}

struct held_key hold_key(const char *label, const char *pin)
{
    OWNED(store) store = NULL;
    OWNED(token) token = NULL;
    AUTO(ids) ids = {0};
    assert_ok(store_open(getenv("HOLDFAST_STORE"), &store));
    assert_ok(token_open(store, (int64_t)fixture.slot, &token));
    assert_ok(token_login(token, CKU_USER, view_of_string(pin)));
    assert_ok(
        store_object_candidates(store, token_record(token)->id, &(struct attributes){0}, &ids));
    const struct token_access access = token_access(token);
    for (size_t i = 0; i < ids.size; i++) {
        OWNED(object) object = NULL;
        assert_ok(object_load(&access, ids.items[i], &object, NULL));
        if (object_number(object, CKA_CLASS) == CKO_PUBLIC_KEY ||
            !view_equal(object_bytes(object, CKA_LABEL), view_of_string(label)))
            continue;
        struct held_key key = {.blob = object->record.blob};
        assert_ok(envelopes_open_auth(&access, object, &key.auth));
        return key;
    }
    fail_msg("there is no key %s", label);
    abort();
}

void make_key(const char *label, bool reauthenticating)
{
    new_ec_pair(fixture.session, P256_PARAMS,
                TEMPLATE(YES(CKA_TOKEN), TEXT(CKA_LABEL, label),
                         FLAG(CKA_ALWAYS_AUTHENTICATE, reauthenticating)));
}

static CK_OBJECT_HANDLE private_key_named(const char *label)
{
    return only_match(fixture.session,
                      TEMPLATE(NUMBER(CKA_CLASS, CKO_PRIVATE_KEY), TEXT(CKA_LABEL, label)));
}

CK_RV module_starts_signing(const char *label, const char *pin)
{
    assert_ok(C_SessionCancel(fixture.session, CKF_SIGN));
    TRY(C_SignInit(fixture.session, MECHANISM(CKM_ECDSA_SHA256), private_key_named(label)));
    return pin ? C_Login(fixture.session, CKU_CONTEXT_SPECIFIC, PIN(pin)) : CKR_OK;
}

CK_RV module_signs(const char *label, const char *pin)
{
    const CK_OBJECT_HANDLE key = private_key_named(label);
    struct chunk message = chunk_of(view_of_string("a message"));
    struct chunk signature = {.size = sizeof signature.data};
    TRY(module_starts_signing(label, pin));
    TRY(C_Sign(fixture.session, message.data, message.size, signature.data, &signature.size));
    EVP_PKEY *judge = openssl_public_key(fixture.session, key);
    assert_true(openssl_verifies(judge, "SHA256", VIEW(message), VIEW(signature)));
    EVP_PKEY_free(judge);
    return CKR_OK;
}

int setup_guarded_key(void **state)
{
    tap_play(*state);
    setup_logged_in(state);
    make_key("guarded", true);
    return 0;
}
