#include "object/recovery/recovered.h"

#include "crypto/envelope.h"
#include "object/draft.h"
#include "object/envelopes.h"
#include "object/escrow_record.h"
#include "object/key_material.h"
#include "object/keyring.h"
#include "object/terms_envelope.h"
#include "tpm/recovery/unwrap.h"

static CK_RV unwrap_secret(const struct digest *storage_seed, const struct tpm_blob *sealed,
                           struct secret *out)
{
    AUTO(bytes) content = LOCKED_BYTES;
    TRY(tpm_unwrap_value(storage_seed, sealed, &content));
    return secret_from_view(VIEW(content), out);
}

static CK_RV note_damage(CK_RV rv, bool *is_sound)
{
    if (rv != CKR_STORE_DAMAGED)
        return rv;
    failure_forget();
    *is_sound = false;
    return CKR_OK;
}

CK_RV access_unlock_by_escrow(const struct token_access *access, const struct private_key *key,
                              struct digest *storage_seed, bool *is_sound)
{
    const struct token_authorization *authorization = &access->token->authorization;
    AUTO(secret) open_key = {0};
    AUTO(secret) root = {0};
    *is_sound = true;
    TRY(tpm_escrow_open(&access->token->escrow, key, storage_seed));
    TRY(unwrap_secret(storage_seed, &authorization->root_sealed, &root));
    /* Either of these two gives the key. */
    TRY(note_damage(unwrap_secret(storage_seed, &authorization->open_sealed, &open_key), is_sound));
    TRY(note_damage(terms_envelope_open(access->token, authorization, &root, &open_key), is_sound));
    TRY(note_damage(escrow_record_check(access->token, &open_key), is_sound));
    TRY(keyring_keep(access->keyring, OPEN_KEY, &open_key));
    return keyring_unlock(access->keyring, &root);
}

void recovered_clear(struct recovered *recovered)
{
    object_release(recovered->object);
    private_key_free(recovered->numbers);
    *recovered = (struct recovered){0};
}

static CK_RV open_secret_key(const struct digest *storage_seed, const struct object *stored,
                             struct bytes *out)
{
    AUTO(secret) wrapping_key = {0};
    if (!sealed_by_tpm(stored))
        return tpm_unwrap_value(storage_seed, &stored->record.blob, out);
    TRY(unwrap_secret(storage_seed, &stored->record.blob, &wrapping_key));
    const CK_RV rv = envelope_open(&wrapping_key, NO_BYTES, VIEW(stored->record.sealed_value), out);
    return rv == CKR_ENCRYPTED_DATA_INVALID ? FAIL(CKR_STORE_DAMAGED, "its value is damaged") : rv;
}

CK_RV recovered_open(const struct token_access *access, const struct digest *storage_seed,
                     const struct object *stored, struct recovered *out)
{
    TRY(object_new(&out->object));
    struct object *copy = out->object;
    TRY(attributes_put_all(&copy->record.attributes, &stored->record.attributes));
    TRY(envelopes_open(access, stored, copy));
    switch (object_number(stored, CKA_CLASS)) {
    case CKO_PRIVATE_KEY:
        /* The copy of an extractable key has its numbers as a program has seen them. */
        if (copy->secret.size > 0)
            return private_key_from_pkcs8(VIEW(copy->secret), &out->numbers);
        return tpm_unwrap_private_key(storage_seed, &stored->record.blob, &out->numbers);
    case CKO_SECRET_KEY:
        return open_secret_key(storage_seed, stored, &copy->secret);
    default:
        /* A generated public key has its numbers nowhere else. */
        copy->record.blob.public_area = stored->record.blob.public_area;
        return CKR_OK;
    }
}

CK_RV recovered_place(const struct token_access *access, struct recovered *recovered)
{
    struct object *object = recovered->object;
    const bool decrypted = asks_to_decrypt(&object->record.attributes);
    if (recovered->numbers)
        TRY(key_set_private(access, object, recovered->numbers));
    else if (object_number(object, CKA_CLASS) == CKO_SECRET_KEY)
        TRY(key_move_to_tpm(access, object));
    recovered->lost_decrypting = decrypted && !asks_to_decrypt(&object->record.attributes);
    return envelopes_close(access, object);
}
