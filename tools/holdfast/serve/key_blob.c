/* Keys and signatures: RFC 4253, 5656, 8332 and 8709. Certificates: OpenSSH's PROTOCOL.certkeys. */
#include "serve/key_blob.h"

#include <time.h>

#include "base/ssh_wire.h"
#include "crypto/padding.h"
#include "crypto/ssh/ed25519.h"
#include "crypto/verify.h"

#define CERTIFICATE_SUFFIX "-cert-v01@openssh.com"

enum {
    SSH_AGENT_RSA_SHA2_256 = 2,
    SSH_AGENT_RSA_SHA2_512 = 4,
    HOST_CERTIFICATE = 2,
    MAX_KEY_FIELDS = 2,
};

static const struct key_type {
    const char *name;
    size_t fields; /* the strings that follow the name */
    CK_KEY_TYPE type;
    enum curve curve;
} KEY_TYPES[] = {
    {"ssh-ed25519", 1, CKK_EC_EDWARDS, CURVE_NONE},
    {"ecdsa-sha2-nistp256", 2, CKK_EC, CURVE_P256},
    {"ecdsa-sha2-nistp384", 2, CKK_EC, CURVE_P384},
    {"ecdsa-sha2-nistp521", 2, CKK_EC, CURVE_P521},
    {"ssh-rsa", 2, CKK_RSA, CURVE_NONE},
};

/* Takes a type's name with this suffix. NULL if it is no such name. */
static const struct key_type *take_type(struct view *rest, const char *suffix)
{
    struct view name;
    if (!ssh_take_strings(rest, &name, 1))
        return NULL;
    for (size_t i = 0; i < LENGTH(KEY_TYPES); i++)
        if (view_starts_with(name, KEY_TYPES[i].name) &&
            view_is(view_after(name, strlen(KEY_TYPES[i].name)), suffix))
            return &KEY_TYPES[i];
    return NULL;
}

void key_blob_clear(struct key_blob *key)
{
    bytes_clear(&key->plain);
}

static CK_RV read_certificate(struct view blob, struct view rest, const struct key_type *type,
                              struct key_blob *out)
{
    struct view fields[MAX_KEY_FIELDS];
    struct view unused[2];
    struct view valid[2];
    struct view critical;
    uint32_t role = 0;
    if (!ssh_take_strings(&rest, unused, 1) /* nonce */ ||
        !ssh_take_strings(&rest, fields, type->fields) ||
        !ssh_take_bytes(&rest, sizeof(uint64_t), unused) /* serial */ ||
        !ssh_take_uint32(&rest, &role) || !ssh_take_strings(&rest, unused, 1) /* key id */ ||
        !ssh_take_strings(&rest, &out->principals, 1) ||
        !ssh_take_bytes(&rest, sizeof(uint64_t), &valid[0]) ||
        !ssh_take_bytes(&rest, sizeof(uint64_t), &valid[1]) ||
        !ssh_take_strings(&rest, &critical, 1) ||
        !ssh_take_strings(&rest, unused, 2) /* extensions, reserved */ ||
        !ssh_take_strings(&rest, &out->authority, 1))
        return CKR_DATA_INVALID;
    out->certified = view_of(blob.data, blob.size - rest.size);
    if (!ssh_take_strings(&rest, &out->signature, 1) || rest.size > 0)
        return CKR_DATA_INVALID;
    const uint64_t now = (uint64_t)time(NULL);
    out->is_certificate = true;
    out->is_current = read_big_endian(valid[0]) <= now && now < read_big_endian(valid[1]);
    out->is_for_host = role == HOST_CERTIFICATE && critical.size == 0;
    TRY(ssh_append_string(&out->plain, view_of_string(type->name)));
    for (size_t i = 0; i < type->fields; i++)
        TRY(ssh_append_string(&out->plain, fields[i]));
    return CKR_OK;
}

CK_RV key_blob_read(struct view blob, struct key_blob *out)
{
    struct view rest = blob;
    const struct key_type *type = take_type(&rest, CERTIFICATE_SUFFIX);
    TRY(type ? read_certificate(blob, rest, type, out) : bytes_set(&out->plain, blob));
    return ssh_fingerprint_encoded(VIEW(out->plain), &out->fingerprint);
}

struct signature_scheme signature_scheme(const struct public_key *key, uint32_t flags)
{
    const char *name = ssh_algorithm(key->type, key->curve);
    if (key->type == CKK_EC)
        return (struct signature_scheme){name, key->curve == CURVE_P256   ? HASH_SHA256
                                               : key->curve == CURVE_P384 ? HASH_SHA384
                                                                          : HASH_SHA512};
    if (flags & SSH_AGENT_RSA_SHA2_256)
        return (struct signature_scheme){"rsa-sha2-256", HASH_SHA256};
    if (flags & SSH_AGENT_RSA_SHA2_512)
        return (struct signature_scheme){"rsa-sha2-512", HASH_SHA512};
    return (struct signature_scheme){name, HASH_SHA1};
}

/* Appends a number with zeros before it, to make `size` bytes. */
static CK_RV append_padded(struct bytes *out, struct view number, size_t size)
{
    number = view_trim_zeros(number);
    if (number.size > size)
        return CKR_SIGNATURE_INVALID;
    TRY(bytes_resize(out, out->size + size - number.size));
    return bytes_append(out, number);
}

static CK_RV verify_ecdsa(const struct public_key *key, struct view digest, struct view value)
{
    struct view numbers[2];
    AUTO(bytes) pair = {0};
    if (!ssh_take_strings(&value, numbers, LENGTH(numbers)) || value.size > 0)
        return CKR_SIGNATURE_INVALID;
    for (size_t i = 0; i < LENGTH(numbers); i++)
        TRY(append_padded(&pair, numbers[i], curve_size(key->curve)));
    return ecdsa_verify(key, digest, VIEW(pair));
}

static CK_RV verify_rsa(const struct public_key *key, enum hash hash, struct view digest,
                        struct view value)
{
    AUTO(bytes) block = {0};
    AUTO(bytes) opened = {0};
    AUTO(bytes) info = {0};
    TRY(append_padded(&block, value, key->size));
    if (!rsa_in_range(key, VIEW(block)))
        return CKR_SIGNATURE_INVALID;
    TRY(rsa_apply_public(key, VIEW(block), &opened));
    TRY(digest_info(hash, digest, &info));
    TRY(pad_signature(key, VIEW(info), &block));
    return view_equal(VIEW(opened), VIEW(block)) ? CKR_OK : CKR_SIGNATURE_INVALID;
}

CK_RV key_blob_verify(struct view plain, struct view message, struct view signature)
{
    struct view fields[MAX_KEY_FIELDS] = {0};
    struct view name;
    struct view value;
    const struct key_type *type = take_type(&plain, "");
    if (!type)
        return CKR_KEY_TYPE_INCONSISTENT;
    if (!ssh_take_strings(&plain, fields, type->fields) || plain.size > 0 ||
        !ssh_take_strings(&signature, &name, 1) || !ssh_take_strings(&signature, &value, 1) ||
        signature.size > 0)
        return CKR_SIGNATURE_INVALID;
    if (type->type == CKK_EC_EDWARDS)
        return view_is(name, type->name) ? ed25519_verify(fields[0], message, value)
                                         : CKR_SIGNATURE_INVALID;

    struct public_key key = {0};
    if (type->type == CKK_EC && public_key_from_point(type->curve, fields[1], &key) != CKR_OK)
        return CKR_SIGNATURE_INVALID;
    if (type->type == CKK_RSA && public_key_from_rsa(fields[1], fields[0], &key) != CKR_OK)
        return CKR_KEY_TYPE_INCONSISTENT;
    for (uint32_t flags = 0; flags <= SSH_AGENT_RSA_SHA2_512; flags += SSH_AGENT_RSA_SHA2_256) {
        const struct signature_scheme scheme = signature_scheme(&key, flags);
        if (!view_is(name, scheme.name))
            continue;
        struct digest digest;
        TRY(hash_parts(scheme.hash, PARTS(message), &digest));
        return key.type == CKK_EC ? verify_ecdsa(&key, VIEW(digest), value)
                                  : verify_rsa(&key, scheme.hash, VIEW(digest), value);
    }
    return CKR_SIGNATURE_INVALID;
}
