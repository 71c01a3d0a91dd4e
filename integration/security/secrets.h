/* A token's secrets, worked out apart from the module as docs/reference/security.md says. */
#pragma once

#include "security/direct.h"
#include "store/tokens.h"

struct secrets {
    struct tpm_auth pin; /* the auth values that the two PINs stand for */
    struct tpm_auth so_pin;
    struct tpm_auth so_secret;
    struct tpm_auth root;
    struct tpm_auth admin;
    struct tpm_auth token_key;
};

/* Of the token in fixture.slot, as the store has it now. */
struct token_record stored_token(void);

struct tpm_auth auth_of_pin(const struct secret *salt, const char *pin);

/* Opens the SO's object in the TPM, and flushes everything there. */
struct secrets secrets_of(const struct token_record *token, const char *pin, const char *so_pin);

/* What a logged-in process can get out of the store about a private or secret key. */
struct held_key {
    struct tpm_blob blob;
    struct tpm_auth auth;
};

struct held_key hold_key(const char *label, const char *pin);

/* A P-256 pair in the token. */
void make_key(const char *label, bool reauthenticating);

/* Signs through the module, with a context login if `pin` is not NULL. OpenSSL must agree. */
CK_RV module_signs(const char *label, const char *pin);
CK_RV module_starts_signing(const char *label, const char *pin); /* all of that before C_Sign */

/* The state is the filter's options. The user is logged in, and has the key "guarded". */
int setup_guarded_key(void **state);

/* clang-format off */
#define INDEX_TEST(test) {#test, test, setup_guarded_key, teardown_module, (void *)""}
#define FALLBACK_TEST(test) \
    {#test " (fallback)", test, setup_guarded_key, teardown_module, (void *)"minimal"}
#define WITH_BOTH_GUARDS(test) INDEX_TEST(test), FALLBACK_TEST(test)
/* clang-format on */
