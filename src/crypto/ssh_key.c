#include "crypto/ssh_key.h"

#include <stdio.h>

#include "base/ssh_wire.h"
#include "crypto/base64.h"

const char *ssh_algorithm(CK_KEY_TYPE type, enum curve curve)
{
    if (type == CKK_RSA)
        return "ssh-rsa";
    return curve == CURVE_P256   ? "ecdsa-sha2-nistp256"
           : curve == CURVE_P384 ? "ecdsa-sha2-nistp384"
                                 : "ecdsa-sha2-nistp521";
}

CK_RV ssh_encode(const struct public_key *key, struct bytes *out)
{
    const char *algorithm = ssh_algorithm(key->type, key->curve);
    bytes_clear(out);
    TRY(ssh_append_string(out, view_of_string(algorithm)));
    if (key->type == CKK_EC) {
        TRY(ssh_append_string(out, view_of_string(algorithm + strlen("ecdsa-sha2-"))));
        return ssh_append_string(out, VIEW(*key));
    }
    uint8_t exponent[sizeof key->exponent];
    write_big_endian(exponent, sizeof exponent, key->exponent);
    TRY(ssh_append_mpint(out, ARRAY_VIEW(exponent)));
    return ssh_append_mpint(out, VIEW(*key));
}

CK_RV ssh_fingerprint_encoded(struct view encoded, struct fingerprint *out)
{
    AUTO(bytes) text = {0};
    struct digest digest;
    TRY(hash_parts(HASH_SHA256, PARTS(encoded), &digest));
    TRY(base64_encode(VIEW(digest), &text));
    snprintf(out->text, sizeof out->text, "SHA256:%.43s", (const char *)text.data);
    return CKR_OK;
}

CK_RV ssh_fingerprint(const struct public_key *key, struct fingerprint *out)
{
    AUTO(bytes) encoded = {0};
    TRY(ssh_encode(key, &encoded));
    return ssh_fingerprint_encoded(VIEW(encoded), out);
}
