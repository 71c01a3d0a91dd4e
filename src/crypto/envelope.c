#include "crypto/envelope.h"

#include <openssl/core_names.h>

#include "crypto/provider.h"
#include "crypto/random.h"

enum {
    NONCE_SIZE = 12,
    TAG_SIZE = 16,
};

CK_RV envelope_seal(const struct secret *key, struct view context, struct view content,
                    struct bytes *envelope)
{
    OPENSSL_SCOPE;
    AUTO(bytes) sealed = {.locked = envelope->locked};
    TRY(bytes_resize(&sealed, NONCE_SIZE + content.size + TAG_SIZE));
    TRY(random_fill(sealed.data, NONCE_SIZE));

    AUTO(provider_cipher) cipher = {0};
    TRY(provider_cipher_start("GCM", ENCRYPT, ARRAY_VIEW(key->data),
                              view_of(sealed.data, NONCE_SIZE), NULL, &cipher));
    TRY(provider_cipher_update(&cipher, context, NULL));
    TRY(provider_cipher_update(&cipher, content, sealed.data + NONCE_SIZE));
    TRY(provider_cipher_tag(&cipher, sealed.data + NONCE_SIZE + content.size, TAG_SIZE));
    bytes_move(envelope, &sealed);
    return CKR_OK;
}

CK_RV envelope_open(const struct secret *key, struct view context, struct view envelope,
                    struct bytes *content)
{
    OPENSSL_SCOPE;
    if (envelope.size < NONCE_SIZE + TAG_SIZE)
        return CKR_ENCRYPTED_DATA_INVALID;
    AUTO(bytes) opened = {.locked = content->locked};
    TRY(bytes_resize(&opened, envelope.size - NONCE_SIZE - TAG_SIZE));

    uint8_t tag[TAG_SIZE];
    view_copy(tag, view_after(envelope, envelope.size - TAG_SIZE));
    const OSSL_PARAM settings[] = {
        OSSL_PARAM_octet_string(OSSL_CIPHER_PARAM_AEAD_TAG, tag, sizeof tag), OSSL_PARAM_END};
    AUTO(provider_cipher) cipher = {0};
    TRY(provider_cipher_start("GCM", DECRYPT, ARRAY_VIEW(key->data),
                              view_of(envelope.data, NONCE_SIZE), settings, &cipher));
    TRY(provider_cipher_update(&cipher, context, NULL));
    TRY(provider_cipher_update(&cipher, view_of(envelope.data + NONCE_SIZE, opened.size),
                               opened.data));
    if (!provider_cipher_finish(&cipher))
        return CKR_ENCRYPTED_DATA_INVALID;
    bytes_move(content, &opened);
    return CKR_OK;
}
