#include "object/keyring.h"

#include <stdlib.h>

#include "crypto/envelope.h"
#include "crypto/hash.h"

struct keyring {
    pthread_mutex_t mutex;
    struct bytes keys[KEYRING_KEYS];
};

CK_RV keyring_new(struct keyring **out)
{
    struct keyring *keyring = malloc(sizeof *keyring);
    if (!keyring)
        return CKR_HOST_MEMORY;
    *keyring = (struct keyring){.keys = {LOCKED_BYTES, LOCKED_BYTES}};
    pthread_mutex_init(&keyring->mutex, NULL);
    *out = keyring;
    return CKR_OK;
}

void keyring_free(struct keyring *keyring)
{
    if (!keyring)
        return;
    for (size_t i = 0; i < KEYRING_KEYS; i++)
        bytes_clear(&keyring->keys[i]);
    pthread_mutex_destroy(&keyring->mutex);
    free(keyring);
}

CK_RV keyring_keep(struct keyring *keyring, enum keyring_key which, const struct secret *key)
{
    LOCK(&keyring->mutex);
    return bytes_set(&keyring->keys[which], ARRAY_VIEW(key->data));
}

static bool fetch(struct keyring *keyring, enum keyring_key which, struct secret *out)
{
    LOCK(&keyring->mutex);
    view_copy(out->data, VIEW(keyring->keys[which]));
    return keyring->keys[which].size > 0;
}

CK_RV keyring_unlock(struct keyring *keyring, const struct secret *root)
{
    AUTO(secret) key = {0};
    TRY(secret_derive(root, "token key", &key));
    return keyring_keep(keyring, TOKEN_KEY, &key);
}

void keyring_lock(struct keyring *keyring)
{
    LOCK(&keyring->mutex);
    bytes_clear(&keyring->keys[TOKEN_KEY]);
}

bool keyring_has(struct keyring *keyring, enum keyring_key which)
{
    LOCK(&keyring->mutex);
    return keyring->keys[which].size > 0;
}

struct seal_terms root_terms(const struct token_authorization *authorization)
{
    return (struct seal_terms){authorization->guard.kind == GUARD_NONE ? NULL
                                                                       : &authorization->guard,
                               &authorization->binding};
}

struct seal_terms open_terms(const struct token_authorization *authorization)
{
    return (struct seal_terms){.binding = &authorization->binding};
}

static CK_RV unseal_open_key(const struct token_access *access, struct secret *out)
{
    struct token_authorization authorization;
    TRY(access_authorization(access, &authorization));
    TRY(tpm_secret_unseal(access->tpm, open_terms(&authorization), NULL, &authorization.open_sealed,
                          out));
    return keyring_keep(access->keyring, OPEN_KEY, out);
}

static CK_RV unlock_without_pin(const struct token_access *access)
{
    struct token_authorization authorization;
    AUTO(secret) root = {0};
    TRY(access_authorization(access, &authorization));
    if (authorization.guard.kind != GUARD_NONE)
        return CKR_USER_NOT_LOGGED_IN;
    TRY(tpm_secret_unseal(access->tpm, root_terms(&authorization), NULL, &authorization.root_sealed,
                          &root));
    return keyring_unlock(access->keyring, &root);
}

CK_RV access_key(const struct token_access *access, enum keyring_key which, struct secret *out)
{
    if (fetch(access->keyring, which, out))
        return CKR_OK;
    if (which == OPEN_KEY)
        return unseal_open_key(access, out);
    TRY(unlock_without_pin(access));
    return fetch(access->keyring, which, out) ? CKR_OK : CKR_USER_NOT_LOGGED_IN;
}

CK_RV seal_short_envelope(const struct secret *key, struct view context, struct view content,
                          struct short_envelope *out)
{
    AUTO(bytes) envelope = {0};
    TRY(envelope_seal(key, context, content, &envelope));
    if (envelope.size > sizeof out->data)
        return CKR_DATA_LEN_RANGE;
    out->size = envelope.size;
    view_copy(out->data, VIEW(envelope));
    return CKR_OK;
}

CK_RV secret_derive(const struct secret *from, const char *label, struct secret *out)
{
    AUTO(digest) digest = {0};
    TRY(hmac_parts(HASH_SHA256, ARRAY_VIEW(from->data),
                   PARTS(view_of_string("holdfast "), view_of_string(label)), &digest));
    return secret_from_view(VIEW(digest), out);
}

CK_RV secret_seal(struct tpm *tpm, const struct tpm_auth *auth, const struct secret *secret,
                  struct tpm_blob *out)
{
    return tpm_import_secret(tpm, TPM_TYPE_SEALED, ARRAY_VIEW(secret->data), auth, out);
}

CK_RV secret_unseal(struct tpm *tpm, const struct tpm_key *sealed, struct secret *out)
{
    AUTO(bytes) content = {0};
    TRY(tpm_unseal(tpm, sealed, &content));
    return secret_from_view(VIEW(content), out);
}

CK_RV secret_from_view(struct view content, struct secret *out)
{
    if (content.size != sizeof out->data)
        return FAIL(CKR_STORE_DAMAGED, "a sealed secret in the store is damaged; restore a backup");
    view_copy(out->data, content);
    return CKR_OK;
}
