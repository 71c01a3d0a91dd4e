#include "crypto/ssh_key.h"

#include <stdio.h>

#include "crypto/base64.h"

const char *ssh_algorithm(CK_KEY_TYPE type, enum curve curve)
{
    if (type == CKK_RSA)
        return "ssh-rsa";
    return curve == CURVE_P256   ? "ecdsa-sha2-nistp256"
           : curve == CURVE_P384 ? "ecdsa-sha2-nistp384"
                                 : "ecdsa-sha2-nistp521";
}

static CK_RV append_padded(struct bytes *out, size_t zeros, struct view content)
{
    uint8_t head[5] = {0};
    write_big_endian(head, 4, zeros + content.size);
    TRY(bytes_append(out, view_of(head, 4 + zeros)));
    return bytes_append(out, content);
}

static CK_RV append_string(struct bytes *out, struct view content)
{
    return append_padded(out, 0, content);
}

static CK_RV append_integer(struct bytes *out, struct view number)
{
    number = view_trim_zeros(number);
    return append_padded(out, number.size > 0 && number.data[0] >= 0x80 ? 1 : 0, number);
}

CK_RV ssh_encode(const struct public_key *key, struct bytes *out)
{
    const char *algorithm = ssh_algorithm(key->type, key->curve);
    bytes_clear(out);
    TRY(append_string(out, view_of_string(algorithm)));
    if (key->type == CKK_EC) {
        TRY(append_string(out, view_of_string(algorithm + strlen("ecdsa-sha2-"))));
        return append_string(out, VIEW(*key));
    }
    uint8_t exponent[sizeof key->exponent];
    write_big_endian(exponent, sizeof exponent, key->exponent);
    TRY(append_integer(out, ARRAY_VIEW(exponent)));
    return append_integer(out, VIEW(*key));
}

CK_RV ssh_fingerprint(const struct public_key *key, struct fingerprint *out)
{
    AUTO(bytes) encoded = {0};
    AUTO(bytes) text = {0};
    struct digest digest;
    TRY(ssh_encode(key, &encoded));
    TRY(hash_parts(HASH_SHA256, PARTS(VIEW(encoded)), &digest));
    TRY(base64_encode(VIEW(digest), &text));
    snprintf(out->text, sizeof out->text, "SHA256:%.43s", (const char *)text.data);
    return CKR_OK;
}
