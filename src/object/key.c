#include "object/key.h"

#include "crypto/envelope.h"
#include "object/envelopes.h"
#include "object/keyring.h"

CK_RV key_public(const struct object *key, struct public_key *out)
{
    if (key->record.blob.public_area.size > 0)
        return tpm_public_key(&key->record.blob.public_area, out);
    const CK_RV rv = public_key_from_info(object_bytes(key, CKA_PUBLIC_KEY_INFO), out);
    if (rv == CKR_ATTRIBUTE_VALUE_INVALID || rv == CKR_CURVE_NOT_SUPPORTED)
        return FAIL(CKR_STORE_DAMAGED, "a public key in the store is damaged; restore a backup");
    return rv;
}

enum residence key_residence(const struct object *key)
{
    if (key->record.blob.private_area.size == 0)
        return RESIDENCE_HOST;
    if (sealed_by_tpm(key))
        return RESIDENCE_SEALED;
    return object_flag(key, CKA_EXTRACTABLE) ? RESIDENCE_TPM_AND_COPY : RESIDENCE_TPM;
}

bool key_reauthenticates(const struct object *key)
{
    return object_flag(key, CKA_ALWAYS_AUTHENTICATE) || object_flag(key, CKA_SECONDARY_AUTH);
}

uint32_t key_pin_window(const struct object *key)
{
    const CK_ULONG seconds = object_number(key, CKA_HOLDFAST_PIN_WINDOW);
    return seconds <= MAX_PIN_WINDOW ? (uint32_t)seconds : 0;
}

bool key_announces_reauthentication(const struct token_access *access, const struct object *key)
{
    return object_flag(key, CKA_ALWAYS_AUTHENTICATE) && !object_flag(key, CKA_SECONDARY_AUTH) &&
           !access->prompts;
}

CK_RV key_open(const struct token_access *access, const struct object *key, struct tpm_key *out)
{
    out->blob = &key->record.blob;
    out->parent = key->record.parent;
    out->proof = key_reauthenticates(key) ? access->proof : NULL;
    if (access->authorize)
        return access->authorize(access->use, key, out);
    if (key_reauthenticates(key) && !out->proof)
        return FAIL(CKR_USER_NOT_LOGGED_IN, "this key wants the PIN for each use");
    return key_auth_value(access, key, &out->auth);
}

bool key_renews_proof(const struct token_access *access, const struct object *key,
                      struct tpm_key *opened, CK_RV *rv)
{
    if (*rv != CKR_NO_PIN_WINDOW || !access->authorize)
        return false;
    *rv =
        TAKE(opened->proof) ? access->authorize(access->use, key, opened) : CKR_USER_NOT_LOGGED_IN;
    return *rv == CKR_OK;
}

CK_RV key_auth_value(const struct token_access *access, const struct object *key,
                     struct tpm_auth *out)
{
    return object_visible(access, key) ? envelopes_open_auth(access, key, out)
                                       : CKR_USER_NOT_LOGGED_IN;
}

static CK_RV unseal_value(const struct token_access *access, const struct object *key,
                          struct bytes *out)
{
    AUTO(tpm_key) sealed = {0};
    AUTO(secret) wrapping_key = {0};
    TRY(key_open(access, key, &sealed));
    TRY(secret_unseal(access->tpm, &sealed, &wrapping_key));
    const CK_RV rv = envelope_open(&wrapping_key, NO_BYTES, VIEW(key->record.sealed_value), out);
    if (rv == CKR_ENCRYPTED_DATA_INVALID)
        return FAIL(CKR_STORE_DAMAGED, "a secret key in the store is damaged; restore a backup");
    return rv;
}

CK_RV key_value(const struct token_access *access, const struct object *key, struct bytes *out)
{
    const enum residence residence = key_residence(key);
    if (!object_visible(access, key))
        return CKR_USER_NOT_LOGGED_IN;
    if (residence == RESIDENCE_TPM)
        return CKR_KEY_UNEXTRACTABLE;
    return residence == RESIDENCE_SEALED ? unseal_value(access, key, out)
                                         : envelopes_open_secret(access, key, out);
}

CK_RV key_trusted(const struct token_access *access, const struct object *key, bool *trusted)
{
    TRY(envelopes_check_trust(access, key));
    *trusted = object_flag(key, CKA_TRUSTED);
    return CKR_OK;
}

bool key_revealable(const struct object *key)
{
    return object_flag(key, CKA_EXTRACTABLE) && !object_flag(key, CKA_SENSITIVE);
}

bool key_computes_in_tpm(const struct object *key)
{
    const enum residence residence = key_residence(key);
    return residence == RESIDENCE_TPM || residence == RESIDENCE_TPM_AND_COPY;
}
