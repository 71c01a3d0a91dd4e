/* Starts and ends the module's own copy of OpenSSL. */
#include <openssl/crypto.h>

/*
 * openssl.cnf is for the system's copy. An engine or a provider that it names is linked to that
 * copy, and may be the very one that is loading this module.
 */
__attribute__((constructor(101))) static void start_openssl(void)
{
    OPENSSL_init_crypto(OPENSSL_INIT_NO_LOAD_CONFIG | OPENSSL_INIT_NO_ATEXIT, NULL);
}

/* Runs at dlclose(), or after the host's exit handlers, which may still use a key. */
__attribute__((destructor)) static void end_openssl(void)
{
    OPENSSL_cleanup();
}
