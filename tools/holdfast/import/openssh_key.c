#include "import/openssh_key.h"

#include "base/ssh_wire.h"
#include "cli/output.h"
#include "crypto/recovery/private_operations.h"
#include "keys/ssh_public_key.h"

static const char MAGIC[] = "openssh-key-v1";

#define DAMAGED FAIL(CKR_DATA_INVALID, "the OpenSSH key is damaged or cut short")

bool is_openssh_key(struct view content)
{
    return content.size >= sizeof MAGIC && memcmp(content.data, MAGIC, sizeof MAGIC) == 0;
}

/* Gives CURVE_NONE for RSA. */
static CK_RV take_algorithm(struct view *rest, enum curve *out)
{
    struct view name;
    if (!ssh_take_strings(rest, &name, 1))
        return DAMAGED;
    for (enum curve curve = CURVE_NONE; curve <= CURVE_P521; curve++) {
        if (view_is(name, ssh_algorithm(curve == CURVE_NONE ? CKK_RSA : CKK_EC, curve))) {
            *out = curve;
            return CKR_OK;
        }
    }
    if (view_starts_with(name, "sk-"))
        return FAIL(CKR_CURVE_NOT_SUPPORTED, "the key lives in a FIDO device, and cannot move");
    if (view_is(name, "ssh-ed25519"))
        return UNSUITED_KEY("Ed25519");
    return UNSUITED_KEY(view_is(name, "ssh-dss") ? "DSA" : SHOWN(name));
}

static CK_RV take_rsa(struct view *rest, struct private_key **out)
{
    enum {
        N,
        E,
        D,
        Q_INVERSE,
        P,
        Q,
        NUMBERS
    };
    struct view numbers[NUMBERS];
    if (!ssh_take_strings(rest, numbers, NUMBERS))
        return DAMAGED;
    const size_t bits = 8 * view_trim_zeros(numbers[N]).size;
    if (!rsa_size_is_usable(bits))
        return UNSUITED_RSA_SIZE(bits);
    struct public_key public_half;
    TRY(public_key_from_rsa(numbers[N], numbers[E], &public_half));
    const struct view parts[KEY_PARTS] = {[PART_PRIVATE] = numbers[D],
                                          [PART_PRIME_1] = numbers[P],
                                          [PART_PRIME_2] = numbers[Q],
                                          [PART_COEFFICIENT] = numbers[Q_INVERSE]};
    const CK_RV rv = private_key_from_rsa(&public_half, parts, out);
    /* ssh-keygen saves a key that has more than two primes with only two of them. */
    return rv == CKR_ATTRIBUTE_VALUE_INVALID
               ? private_key_without_primes(&public_half, numbers[D], out)
               : rv;
}

static CK_RV take_ec(struct view *rest, enum curve curve, struct private_key **out)
{
    struct view name_point_scalar[3];
    if (!ssh_take_strings(rest, name_point_scalar, LENGTH(name_point_scalar)))
        return DAMAGED;
    return private_key_from_scalar(curve, view_trim_zeros(name_point_scalar[2]), out);
}

static CK_RV parse_private(struct view rest, struct view public_half, struct private_key **out)
{
    struct view checks;
    enum curve curve = CURVE_NONE;
    if (!ssh_take_bytes(&rest, 8, &checks) || memcmp(checks.data, checks.data + 4, 4) != 0)
        return DAMAGED;
    TRY(take_algorithm(&rest, &curve));

    OWNED(private_key) key = NULL;
    const CK_RV rv = curve == CURVE_NONE ? take_rsa(&rest, &key) : take_ec(&rest, curve, &key);
    TRY(rv == CKR_ATTRIBUTE_VALUE_INVALID ? DAMAGED : rv);
    /* A damaged scalar is still a key, but not the one in authorized_keys. */
    AUTO(bytes) derived = {0};
    TRY(ssh_encode(private_key_public(key), &derived));
    if (!view_equal(VIEW(derived), public_half))
        return DAMAGED;
    *out = TAKE(key);
    return CKR_OK;
}

CK_RV openssh_key_parse(struct view content, struct private_key **out)
{
    if (!is_openssh_key(content))
        return DAMAGED;
    struct view rest = view_after(content, sizeof MAGIC);
    struct view cipher_kdf_options[3];
    uint32_t keys = 0;
    struct view public_and_private[2];
    if (!ssh_take_strings(&rest, cipher_kdf_options, LENGTH(cipher_kdf_options)))
        return DAMAGED;
    if (!ssh_take_uint32(&rest, &keys) || keys != 1)
        return DAMAGED;
    if (!ssh_take_strings(&rest, public_and_private, LENGTH(public_and_private)))
        return DAMAGED;

    /* The type is in the clear, so nobody types a passphrase only to be refused. */
    struct view public_half = public_and_private[0];
    enum curve curve = CURVE_NONE;
    TRY(take_algorithm(&public_half, &curve));
    if (!view_is(cipher_kdf_options[0], "none"))
        return CKR_OK;
    return parse_private(public_and_private[1], public_and_private[0], out);
}

CK_RV openssh_key_add_work(struct view content, struct kdf_work *work)
{
    struct view rest = view_after(content, sizeof MAGIC);
    struct view cipher_kdf_options[3];
    if (!ssh_take_strings(&rest, cipher_kdf_options, LENGTH(cipher_kdf_options)))
        return DAMAGED;
    if (!view_is(cipher_kdf_options[1], "bcrypt"))
        return DAMAGED;
    struct view salt;
    uint32_t rounds = 0;
    if (!ssh_take_strings(&cipher_kdf_options[2], &salt, 1) ||
        !ssh_take_uint32(&cipher_kdf_options[2], &rounds))
        return DAMAGED;
    return kdf_work_add_bcrypt(work, rounds);
}
