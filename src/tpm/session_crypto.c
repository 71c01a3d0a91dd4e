#include "tpm/session_crypto.h"

#include "crypto/random.h"

/* Nothing derived here is longer than one digest, so each KDF is its first round. */
static const uint8_t first_round[] = {0, 0, 0, 1};

CK_RV kdf_a(enum hash hash, struct view key, struct view label, struct view first,
            struct view second, size_t size, struct digest *out)
{
    uint8_t bits[4];
    write_big_endian(bits, sizeof bits, 8 * size);
    TRY(hmac_parts(hash, key,
                   PARTS(ARRAY_VIEW(first_round), label, first, second, ARRAY_VIEW(bits)), out));
    out->size = size;
    return CKR_OK;
}

static CK_RV salt_to_rsa(const struct public_key *parent, enum hash hash, struct view label,
                         struct digest *salt, TPM2B_ENCRYPTED_SECRET *encrypted)
{
    AUTO(bytes) ciphertext = {0};
    salt->size = hash_size(hash);
    TRY(random_fill(salt->data, salt->size));
    TRY(rsa_encrypt_oaep(parent, hash, label, VIEW(*salt), &ciphertext));
    encrypted->size = copy_sized(encrypted->secret, VIEW(ciphertext));
    return CKR_OK;
}

static CK_RV salt_to_ec(const struct public_key *parent, struct view parent_x, enum hash hash,
                        struct view label, struct digest *salt, TPM2B_ENCRYPTED_SECRET *encrypted)
{
    AUTO(bytes) shared = {0};
    struct public_key ephemeral;
    TPMS_ECC_POINT point;
    TRY(ecdh_ephemeral(parent, &ephemeral, &shared));
    point_to_tpm(&ephemeral, &point);

    size_t size = 0;
    if (Tss2_MU_TPMS_ECC_POINT_Marshal(&point, encrypted->secret, sizeof encrypted->secret,
                                       &size) != TSS2_RC_SUCCESS)
        return CKR_FUNCTION_FAILED;
    encrypted->size = (uint16_t)size;
    return hash_parts(
        hash, PARTS(ARRAY_VIEW(first_round), VIEW(shared), label, TPM2B_VIEW(point.x), parent_x),
        salt);
}

CK_RV share_secret(const struct tpm_public *parent, struct view label, struct digest *salt,
                   TPM2B_ENCRYPTED_SECRET *encrypted)
{
    TPM2B_PUBLIC area;
    struct public_key key;
    TRY(public_area_read(parent, &area));
    TRY(tpm_public_key(parent, &key));
    const enum hash hash = hash_from_tpm(area.publicArea.nameAlg);
    if (hash == HASH_NONE)
        return FAIL(CKR_STORE_DAMAGED, "the storage key is named by an unknown hash");
    if (key.type == CKK_RSA)
        return salt_to_rsa(&key, hash, label, salt, encrypted);
    return salt_to_ec(&key, TPM2B_VIEW(area.publicArea.unique.ecc.x), hash, label, salt, encrypted);
}

CK_RV session_make_salt(const struct tpm_public *parent, struct digest *salt,
                        TPM2B_ENCRYPTED_SECRET *encrypted)
{
    return share_secret(parent, LABEL("SECRET"), salt, encrypted);
}

CK_RV session_derive_key(struct tpm_session *session, const struct digest *salt)
{
    AUTO(digest) key = {0};
    TRY(kdf_a(HASH_SHA256, VIEW(*salt), LABEL("ATH"), TPM2B_VIEW(session->theirs),
              TPM2B_VIEW(session->ours), SECRET_SIZE, &key));
    memcpy(session->key.data, key.data, sizeof session->key.data);
    session->salted = true;
    return CKR_OK;
}

CK_RV session_renew_nonce(struct tpm_session *session)
{
    session->ours.size = SECRET_SIZE;
    return random_fill(session->ours.buffer, session->ours.size);
}

/* The session key, followed by the auth value without its trailing zeros. */
struct joined_key {
    size_t size;
    uint8_t data[SECRET_SIZE + sizeof((struct tpm_auth){0}.data)];
};

static void joined_key_clear(struct joined_key *key)
{
    wipe(key, sizeof *key);
}

static void join_keys(const struct tpm_session *session, const struct tpm_auth *auth,
                      struct joined_key *out)
{
    const struct view head = session->salted ? ARRAY_VIEW(session->key.data) : NO_BYTES;
    const struct view tail = auth ? VIEW(*auth) : NO_BYTES;
    view_copy(out->data, head);
    view_copy(out->data + head.size, tail);
    out->size = head.size + tail.size;
    while (out->size > head.size && out->data[out->size - 1] == 0)
        out->size--;
}

static const TPM2B_NONCE *senders_nonce(const struct tpm_session *session, enum way way)
{
    return way == TO_TPM ? &session->ours : &session->theirs;
}

static const TPM2B_NONCE *receivers_nonce(const struct tpm_session *session, enum way way)
{
    return way == TO_TPM ? &session->theirs : &session->ours;
}

CK_RV session_hmac(const struct tpm_session *session, const struct session_message *message,
                   struct digest *out)
{
    AUTO(joined_key) key = {0};
    join_keys(session, message->auth, &key);
    const TPM2B_NONCE *newer = senders_nonce(session, message->way);
    const TPM2B_NONCE *older = receivers_nonce(session, message->way);
    return hmac_parts(HASH_SHA256, VIEW(key),
                      PARTS(VIEW(*message->parameters), TPM2B_VIEW(*newer), TPM2B_VIEW(*older),
                            message->other_nonce, view_of(&message->attributes, 1)),
                      out);
}

CK_RV session_crypt(const struct tpm_session *session, enum way way, const struct tpm_auth *auth,
                    uint8_t *data, size_t size)
{
    AUTO(joined_key) key = {0};
    AUTO(digest) key_and_iv = {0};
    if (size == 0)
        return CKR_OK;
    join_keys(session, auth, &key);
    TRY(kdf_a(HASH_SHA256, VIEW(key), LABEL("CFB"), TPM2B_VIEW(*senders_nonce(session, way)),
              TPM2B_VIEW(*receivers_nonce(session, way)), SECRET_SIZE, &key_and_iv));
    return aes_cfb(view_of(key_and_iv.data, AES_BLOCK), key_and_iv.data + AES_BLOCK,
                   way == TO_TPM ? ENCRYPT : DECRYPT, data, size);
}
