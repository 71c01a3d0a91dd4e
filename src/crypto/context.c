#include "crypto/context.h"

#include <openssl/err.h>
#include <openssl/provider.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <time.h>

#include "crypto/provider.h"

enum {
    FORK_PATIENCE_MS = 5000,
    NANOSECONDS_PER_MS = 1000000,
};

struct library {
    OSSL_LIB_CTX *context;
    OSSL_PROVIDER *provider;
    const OSSL_ALGORITHM *digests;
    const OSSL_ALGORITHM *ciphers;
    EVP_MD *fetched[HASH_SHA512 + 1]; /* guarded by `making` */
};

static struct library *_Atomic current;
static pthread_mutex_t making = PTHREAD_MUTEX_INITIALIZER;

/* fork() shuts the gate and waits for every OPENSSL_SCOPE to end, so a child inherits no lock. */
static pthread_mutex_t gate = PTHREAD_MUTEX_INITIALIZER;
static atomic_int threads_inside;
static _Thread_local int depth;

/* The wait is bounded, because a thread in a scope may be waiting for the one that forks. */
static void before_fork(void)
{
    pthread_mutex_lock(&gate);
    for (int waited = 0; threads_inside > 0 && waited < FORK_PATIENCE_MS; waited++)
        nanosleep(&(struct timespec){.tv_nsec = NANOSECONDS_PER_MS}, NULL);
}

static void after_fork_in_parent(void)
{
    pthread_mutex_unlock(&gate);
}

static void after_fork_in_child(void)
{
    if (atomic_exchange(&threads_inside, 0) > 0) {
        making = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
        current = NULL;
    }
    pthread_mutex_unlock(&gate);
}

/* Registered before any other of the module's handlers, so that its lock is taken last. */
__attribute__((constructor(101))) static void watch_forks(void)
{
    pthread_atfork(before_fork, after_fork_in_parent, after_fork_in_child);
}

/* False after OPENSSL_cleanup(), which a host's exit handlers may run before C_Finalize. */
static bool openssl_running(void)
{
    return OPENSSL_init_crypto(0, NULL) == 1;
}

int openssl_enter(void)
{
    if (depth == 0) {
        pthread_mutex_lock(&gate);
        threads_inside++;
        pthread_mutex_unlock(&gate);
        ERR_set_mark();
    }
    return depth++;
}

void openssl_leave(const int *scope)
{
    depth = *scope;
    if (depth > 0)
        return;
    const struct library *library = current;
    /* OpenSSL would free this thread's generators when it ends, perhaps after the context. */
    if (library && openssl_running())
        OPENSSL_thread_stop_ex(library->context);
    ERR_pop_to_mark();
    threads_inside--;
}

void openssl_note_failure(const char *what)
{
    const unsigned long error = ERR_peek_last_error();
    const char *reason = error != 0 ? ERR_reason_error_string(error) : NULL;
    failure_note(CKR_FUNCTION_FAILED, "OpenSSL could not %s: %s", what,
                 reason ? reason : "it gives no reason");
}

static void library_free(struct library *library)
{
    for (size_t i = 0; i < LENGTH(library->fetched); i++)
        EVP_MD_free(library->fetched[i]);
    if (library->provider)
        OSSL_PROVIDER_unload(library->provider);
    OSSL_LIB_CTX_free(library->context);
    free(library);
}

static CK_RV library_fill(struct library *library)
{
    library->context = OSSL_LIB_CTX_new();
    if (!library->context)
        return OPENSSL_FAILED("make a library context");
    library->provider = OSSL_PROVIDER_load(library->context, "default");
    if (!library->provider)
        return OPENSSL_FAILED("load its default provider");

    int fleeting = 0;
    library->digests = OSSL_PROVIDER_query_operation(library->provider, OSSL_OP_DIGEST, &fleeting);
    library->ciphers = OSSL_PROVIDER_query_operation(library->provider, OSSL_OP_CIPHER, &fleeting);
    return library->digests && library->ciphers ? CKR_OK : OPENSSL_FAILED("list its algorithms");
}

static CK_RV check_running(void)
{
    if (!openssl_running())
        return FAIL(CKR_FUNCTION_FAILED, "the program has already shut OpenSSL down");
    return CKR_OK;
}

static CK_RV library_make(void)
{
    LOCK(&making);
    if (current)
        return CKR_OK;
    TRY(check_running());
    struct library *library = calloc(1, sizeof *library);
    if (!library)
        return CKR_HOST_MEMORY;
    const CK_RV rv = library_fill(library);
    if (rv == CKR_OK)
        current = library;
    else
        library_free(library);
    return rv;
}

static CK_RV library_get(struct library **out)
{
    if (!current) {
        OPENSSL_SCOPE;
        TRY(library_make());
    }
    *out = current;
    return CKR_OK;
}

void crypto_release(void)
{
    OPENSSL_SCOPE;
    struct library *library = atomic_exchange(&current, NULL);
    /* Freeing needs locks that OPENSSL_cleanup() has destroyed; the process is ending anyway. */
    if (library && openssl_running())
        library_free(library);
}

CK_RV crypto_context(OSSL_LIB_CTX **out)
{
    TRY(check_running());
    struct library *library = NULL;
    TRY(library_get(&library));
    *out = library->context;
    return CKR_OK;
}

CK_RV crypto_digest(enum hash hash, const EVP_MD **out)
{
    OPENSSL_SCOPE;
    if (!hash_name(hash))
        return CKR_MECHANISM_INVALID;
    OSSL_LIB_CTX *context = NULL;
    TRY(crypto_context(&context));
    LOCK(&making);
    EVP_MD **digest = &current->fetched[hash];
    if (!*digest)
        *digest = EVP_MD_fetch(context, hash_name(hash), NULL);
    if (!*digest)
        return OPENSSL_FAILED("fetch a digest");
    *out = *digest;
    return CKR_OK;
}

/* An algorithm's names are separated by colons. */
static bool has_name(const char *names, const char *name)
{
    const size_t size = strlen(name);
    for (const char *at = strstr(names, name); at; at = strstr(at + 1, name)) {
        if ((at == names || at[-1] == ':') && (at[size] == '\0' || at[size] == ':'))
            return true;
    }
    return false;
}

CK_RV provider_find(int operation, const char *name, struct implementation *out)
{
    struct library *library = NULL;
    TRY(library_get(&library));
    const OSSL_ALGORITHM *row = operation == OSSL_OP_DIGEST ? library->digests : library->ciphers;
    for (; row->algorithm_names; row++) {
        if (has_name(row->algorithm_names, name)) {
            out->functions = row->implementation;
            out->provider_context = OSSL_PROVIDER_get0_provider_ctx(library->provider);
            return CKR_OK;
        }
    }
    return FAIL(CKR_FUNCTION_FAILED, "this build of OpenSSL has no %s", name);
}

const OSSL_DISPATCH *provider_function(const struct implementation *implementation, int id)
{
    const OSSL_DISPATCH *function = implementation->functions;
    while (function->function_id != 0 && function->function_id != id)
        function++;
    return function;
}
