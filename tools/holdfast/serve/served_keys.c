#include "serve/served_keys.h"

#include <stdlib.h>
#include <unistd.h>

#include "base/ssh_wire.h"
#include "crypto/padding.h"
#include "keys/keys.h"
#include "login/agent_presence.h"
#include "mechanism/operation.h"
#include "object/key.h"

static const struct host_policy POLICY = {
    .prompts = PROMPT_ALWAYS, .is_agent = true, .defers = true, .each_use_keeps_locked = true};

static struct {
    pthread_mutex_t mutex;
    const struct invocation *invocation;
    struct served_keys *current;
} served = {.mutex = PTHREAD_MUTEX_INITIALIZER};

/*
 * A proof takes one of the TPM's few sessions until it is spent, so uses of keys take turns. A use
 * gives up its turn while a person is asked.
 */
static pthread_mutex_t turn = PTHREAD_MUTEX_INITIALIZER;

static void served_token_release(struct served_token *token)
{
    if (--token->references > 0)
        return;
    token_close(token->token);
    free(token);
}

DEFINE_OWNED(served_token, served_token_release)

void served_keys_release(struct served_keys *keys)
{
    if (--keys->references > 0)
        return;
    for (size_t i = 0; i < keys->size; i++) {
        object_release(keys->items[i].object);
        bytes_clear(&keys->items[i].blob);
    }
    for (size_t i = 0; i < keys->tokens_size; i++)
        served_token_release(keys->tokens[i]);
    free(keys->items);
    free(keys->tokens);
    free(keys);
}

static bool is_named(const struct token *token, const char *name)
{
    return strcmp(token_label(token), name) == 0 || strcmp(token_record(token)->serial, name) == 0;
}

/* Whoever reaches the socket could use a token with no PIN, so that is served only on request. */
static bool is_wanted(const struct token *token, const struct token_authorization *authorization)
{
    const char *name = NULL;
    size_t i = 0;
    for (; (name = option_at(served.invocation, "token", i)); i++)
        if (is_named(token, name))
            return true;
    return i == 0 && authorization->guard.kind != GUARD_NONE;
}

static CK_RV open_token(int64_t slot, struct served_token **out)
{
    for (size_t i = 0; served.current && i < served.current->tokens_size; i++) {
        struct served_token *known = served.current->tokens[i];
        if (token_record(known->token)->slot == slot &&
            token_refresh(known->token, NULL) != CKR_DEVICE_REMOVED) {
            known->references++;
            *out = known;
            return CKR_OK;
        }
    }
    OWNED(token) token = NULL;
    TRY(token_open(served.invocation->store, slot, &token));
    login_set_policy(login_of(token), POLICY);
    TRY(login_defer(login_of(token)));
    *out = malloc(sizeof **out);
    if (!*out)
        return CKR_HOST_MEMORY;
    **out = (struct served_token){1, TAKE(token)};
    return CKR_OK;
}

static CK_RV add_key(struct served_keys *keys, struct token *token, struct object *object)
{
    struct public_key public_key;
    struct fingerprint fingerprint;
    if (!object_flag(object, CKA_SIGN) || !object_public_key(object, &public_key))
        return CKR_OK;
    TRY(ssh_fingerprint(&public_key, &fingerprint));
    if (served_keys_find(keys, &fingerprint))
        return CKR_OK;
    struct served_key *items = reallocarray(keys->items, keys->size + 1, sizeof *items);
    if (!items)
        return CKR_HOST_MEMORY;
    keys->items = items;
    items[keys->size] = (struct served_key){token, object_keep(object), {0}, fingerprint};
    return ssh_encode(&public_key, &items[keys->size++].blob);
}

static CK_RV add_token(struct served_keys *keys, int64_t slot)
{
    OWNED(served_token) opened = NULL;
    struct token_authorization authorization;
    TRY(open_token(slot, &opened));
    struct token *token = opened->token;
    /* NOLINTNEXTLINE(clang-analyzer-unix.Malloc): it does not see that OWNED releases it. */
    TRY(token_refresh(token, &authorization));
    if (!is_wanted(token, &authorization))
        return CKR_OK;
    keys->tokens[keys->tokens_size++] = TAKE(opened);
    AUTO(object_list) objects = {0};
    TRY(objects_of_class(token, CKO_PRIVATE_KEY, &objects, NULL));
    for (size_t i = 0; i < objects.size; i++)
        TRY(add_key(keys, token, objects.items[i]));
    return CKR_OK;
}

static CK_RV read_store(uint64_t revision)
{
    AUTO(ids) slots = {0};
    TRY(store_slots(served.invocation->store, &slots));
    OWNED(served_keys) keys = malloc(sizeof *keys);
    if (!keys)
        return CKR_HOST_MEMORY;
    *keys = (struct served_keys){.references = 1, .revision = revision};
    keys->tokens = calloc(slots.size + 1, sizeof(struct served_token *));
    if (!keys->tokens)
        return CKR_HOST_MEMORY; /* NOLINT(clang-analyzer-unix.Malloc): OWNED releases `keys`. */
    for (size_t i = 0; i < slots.size; i++) {
        const CK_RV rv = add_token(keys, slots.items[i]);
        if (rv != CKR_STORE_DAMAGED && rv != CKR_SLOT_ID_INVALID && rv != CKR_DEVICE_REMOVED)
            TRY(rv);
    }
    /* The store's folder may be new. */
    if (!served.current || served.current->tokens_size == 0) {
        agent_presence_end();
        agent_presence_begin(getpid());
    }
    if (served.current)
        served_keys_release(served.current);
    served.current = TAKE(keys);
    return CKR_OK;
}

CK_RV served_keys_get(struct served_keys **out)
{
    LOCK(&served.mutex);
    uint64_t revision = 0;
    TRY(store_revision(served.invocation->store, &revision));
    if (!served.current || served.current->revision != revision)
        TRY(read_store(revision));
    served.current->references++;
    *out = served.current;
    return CKR_OK;
}

CK_RV served_keys_begin(const struct invocation *invocation)
{
    served.invocation = invocation;
    OWNED(served_keys) keys = NULL;
    TRY(served_keys_get(&keys));
    const char *name = NULL;
    for (size_t i = 0; (name = option_at(invocation, "token", i)); i++) {
        bool found = false;
        for (size_t j = 0; j < keys->tokens_size; j++)
            found |= is_named(keys->tokens[j]->token, name);
        if (!found)
            return FAIL(CKR_NOT_FOUND, "there is no token '%s'; 'holdfast list' shows the tokens",
                        name);
    }
    return CKR_OK;
}

void served_keys_end(void)
{
    if (served.current)
        served_keys_release(TAKE(served.current));
    agent_presence_end();
}

void served_keys_lock(void)
{
    LOCK(&served.mutex);
    for (size_t i = 0; served.current && i < served.current->tokens_size; i++)
        login_lock(login_of(served.current->tokens[i]->token));
}

const struct served_key *served_keys_find(const struct served_keys *keys,
                                          const struct fingerprint *fingerprint)
{
    for (size_t i = 0; i < keys->size; i++)
        if (strcmp(keys->items[i].fingerprint.text, fingerprint->text) == 0)
            return &keys->items[i];
    return NULL;
}

struct view served_key_label(const struct served_key *key)
{
    return object_bytes(key->object, CKA_LABEL);
}

bool served_key_needs_pin(const struct served_key *key)
{
    return login_needs_pin(login_of(key->token), key->object);
}

bool served_key_asks_each_use(const struct served_key *key)
{
    return key_reauthenticates(key->object) && key_pin_window(key->object) == 0;
}

/* An asker that lets other uses have the turn while `inner` asks. */
struct yielding {
    struct asker asker;
    struct asker *inner;
};

static CK_RV ask_yielding(struct asker *asker, const struct pin_request *request, struct bytes *pin)
{
    struct asker *inner = ((struct yielding *)asker)->inner;
    pthread_mutex_unlock(&turn);
    const CK_RV rv = inner->ask(inner, request, pin);
    pthread_mutex_lock(&turn);
    asker->asks_once = inner->asks_once;
    return rv;
}

static void tell_yielding(struct asker *asker, const char *notice)
{
    struct asker *inner = ((struct yielding *)asker)->inner;
    pthread_mutex_unlock(&turn);
    inner->tell(inner, notice);
    pthread_mutex_lock(&turn);
}

/* With no `out`, this stops short of signing. */
static CK_RV use_key(const struct served_key *key, struct asker *asker, struct view in,
                     struct bytes *out)
{
    LOCK(&turn);
    struct yielding yielding = {{.ask = ask_yielding, .tell = tell_yielding}, asker};
    AUTO(key_use) use = {.login = login_of(key->token), .asker = &yielding.asker};
    TRY(token_refresh(key->token, NULL));
    if (!out) {
        struct tpm_key unused = {0};
        const CK_RV rv = login_authorize(&use, key->object, &unused);
        wipe(&unused, sizeof unused);
        return rv;
    }
    const struct token_access access = key_use_access(&use, token_access(key->token));
    const CK_MECHANISM mechanism = {.mechanism = object_number(key->object, CKA_KEY_TYPE) == CKK_RSA
                                                     ? CKM_RSA_PKCS
                                                     : CKM_ECDSA};
    OWNED(operation) operation = NULL;
    TRY(operation_begin(&access, PURPOSE_SIGN, &mechanism, key->object, &operation));
    CK_ULONG size = MAX_RSA_SIZE;
    TRY(bytes_resize(out, size));
    TRY(operation_run(operation, &access, in, (struct output){out->data, &size}));
    return bytes_resize(out, size);
}

CK_RV served_key_sign(const struct served_key *key, const struct request *request,
                      struct asker *asker, struct bytes *out)
{
    struct public_key public_key;
    struct digest digest;
    AUTO(bytes) raw = {0};
    AUTO(bytes) value = {0};
    TRY(key_public(key->object, &public_key));
    const struct signature_scheme scheme = signature_scheme(&public_key, request->flags);
    TRY(hash_parts(scheme.hash, PARTS(request->data), &digest));
    if (public_key.type == CKK_RSA) {
        TRY(digest_info(scheme.hash, VIEW(digest), &raw));
        TRY(use_key(key, asker, VIEW(raw), &value));
    } else {
        TRY(use_key(key, asker, VIEW(digest), &raw));
        TRY(ssh_append_mpint(&value, view_of(raw.data, raw.size / 2)));
        TRY(ssh_append_mpint(&value, view_after(VIEW(raw), raw.size / 2)));
    }
    bytes_clear(out);
    TRY(ssh_append_string(out, view_of_string(scheme.name)));
    return ssh_append_string(out, VIEW(value));
}

CK_RV served_key_unlock(const struct served_key *key, struct asker *asker)
{
    return use_key(key, asker, NO_BYTES, NULL);
}
