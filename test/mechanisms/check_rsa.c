#include <openssl/rsa.h>

#include "mechanisms/checks.h"

enum {
    MODULUS_SIZE = 256
};

/* What OpenSSL is to do, and with which padding. */
struct padding {
    int mode;
    const struct named_hash *hash;
    const struct named_hash *mask;
    int salt_size;
    struct view label;
};

static EVP_PKEY_CTX *start(int (*init)(EVP_PKEY_CTX *), const struct padding *padding)
{
    EVP_PKEY_CTX *context = EVP_PKEY_CTX_new(rsa_twins[0].reference, NULL);
    assert_int_equal(init(context), 1);
    assert_int_equal(EVP_PKEY_CTX_set_rsa_padding(context, padding->mode), 1);
    if (padding->mode == RSA_PKCS1_PSS_PADDING) {
        const EVP_MD *hash = EVP_get_digestbyname(padding->hash->name);
        assert_int_equal(EVP_PKEY_CTX_set_signature_md(context, hash), 1);
        assert_int_equal(EVP_PKEY_CTX_set_rsa_pss_saltlen(context, padding->salt_size), 1);
    }
    if (padding->mode == RSA_PKCS1_OAEP_PADDING)
        assert_int_equal(EVP_PKEY_CTX_set_rsa_oaep_md_name(context, padding->hash->name, NULL), 1);
    if (padding->mask)
        assert_int_equal(EVP_PKEY_CTX_set_rsa_mgf1_md_name(context, padding->mask->name, NULL), 1);
    if (padding->label.size > 0) {
        void *label = OPENSSL_memdup(padding->label.data, padding->label.size);
        assert_int_equal(EVP_PKEY_CTX_set0_rsa_oaep_label(context, label, (int)padding->label.size),
                         1);
    }
    return context;
}

static struct chunk reference(int (*init)(EVP_PKEY_CTX *), __typeof__(EVP_PKEY_sign) *run,
                              const struct padding *padding, struct view in)
{
    EVP_PKEY_CTX *context = start(init, padding);
    struct chunk out = {.size = sizeof out.data};
    assert_int_equal(run(context, out.data, &out.size, in.data, in.size), 1);
    EVP_PKEY_CTX_free(context);
    return out;
}

#define REFERENCE(verb, padding, in) reference(EVP_PKEY_##verb##_init, EVP_PKEY_##verb, padding, in)

/* What comes back for a message: itself, but with raw RSA as long as the modulus. */
static struct chunk recovered(const struct padding *padding, struct view message)
{
    struct chunk out = {.size = padding->mode == RSA_NO_PADDING ? MODULUS_SIZE : message.size};
    view_copy(out.data + out.size - message.size, message);
    return out;
}

static void assert_decrypts_to(const struct padding *padding, struct view ciphertext,
                               struct view message)
{
    const struct chunk plain = REFERENCE(decrypt, padding, ciphertext);
    const struct chunk expected = recovered(padding, message);
    assert_view_equal(VIEW(plain), VIEW(expected));
}

static CK_FLAGS check_encryption(CK_MECHANISM *mechanism, const struct padding *padding,
                                 size_t longest)
{
    const size_t sizes[] = {0, 1, longest};
    for (size_t i = 0; i < LENGTH(sizes); i++) {
        const struct twin *twin = &rsa_twins[i % RSA_TWINS];
        const struct view message = sample(i, sizes[i]);
        const struct chunk ours = in_one_part(&encrypting, mechanism, twin->public_key, message);
        assert_decrypts_to(padding, VIEW(ours), message);

        const struct chunk plain = recovered(padding, message);
        const struct chunk theirs = REFERENCE(encrypt, padding, VIEW(plain));
        assert_gives(&decrypting, mechanism, twin->private_key, VIEW(theirs), VIEW(plain));
    }
    return CKF_ENCRYPT | CKF_DECRYPT;
}

static CK_FLAGS check_wrapping(CK_MECHANISM *mechanism, const struct padding *padding)
{
    const struct view secret = sample(7, 24);
    struct chunk ours = {0};
    assert_ok(try_wrap(mechanism, rsa_twins[0].public_key, new_key_in(1, CKK_AES, secret), &ours));
    assert_decrypts_to(padding, VIEW(ours), secret);

    const struct chunk plain = recovered(padding, secret);
    const struct chunk theirs = REFERENCE(encrypt, padding, VIEW(plain));
    CK_OBJECT_HANDLE key = 0;
    assert_ok(try_unwrap(mechanism, rsa_twins[0].private_key, VIEW(theirs),
                         TEMPLATE(SECRET(CKK_AES), READABLE, NUMBER(CKA_VALUE_LEN, 24)), &key));
    assert_value(key, secret);
    return CKF_WRAP | CKF_UNWRAP;
}

static CK_FLAGS check_encapsulation(CK_MECHANISM *mechanism, const struct padding *padding)
{
    struct chunk ours = {0};
    CK_OBJECT_HANDLE key = 0;
    assert_ok(try_encapsulate(mechanism, rsa_twins[0].public_key,
                              TEMPLATE(SECRET(CKK_AES), READABLE, NUMBER(CKA_VALUE_LEN, 16)), &ours,
                              &key));
    const struct chunk secret = REFERENCE(decrypt, padding, VIEW(ours));
    assert_int_equal(secret.size, 16);
    assert_value(key, VIEW(secret));

    const struct chunk theirs = REFERENCE(encrypt, padding, sample(9, 40));
    assert_ok(try_decapsulate(mechanism, rsa_twins[0].private_key, VIEW(theirs),
                              TEMPLATE(SECRET(CKK_GENERIC_SECRET), READABLE), &key));
    assert_value(key, sample(9, 40));
    return CKF_ENCAPSULATE | CKF_DECAPSULATE;
}

static CK_FLAGS check_signing(CK_MECHANISM *mechanism, const struct padding *padding,
                              size_t longest)
{
    const size_t sizes[] = {1, 51, longest};
    for (size_t i = 0; i < LENGTH(sizes); i++) {
        const struct twin *twin = &rsa_twins[i % RSA_TWINS];
        const struct view message = sample(i, sizes[i]);
        const struct chunk plain = recovered(padding, message);
        const struct chunk signature = REFERENCE(sign, padding, VIEW(plain));
        assert_gives(&signing, mechanism, twin->private_key, message, VIEW(signature));
        assert_gives(&signing_to_recover, mechanism, twin->private_key, message, VIEW(signature));
        assert_verifies(mechanism, twin->public_key, message, VIEW(signature));
        assert_gives(&recovering, mechanism, twin->public_key, VIEW(signature), VIEW(plain));
    }
    return CKF_SIGN | CKF_VERIFY | CKF_SIGN_RECOVER | CKF_VERIFY_RECOVER;
}

CK_FLAGS check_rsa_generation(const struct subject *subject)
{
    CK_MECHANISM_INFO info;
    assert_ok(C_GetMechanismInfo(fixture.slot, subject->type, &info));
    const CK_ULONG sizes[] = {info.ulMinKeySize, info.ulMaxKeySize};
    for (size_t i = 0; i < LENGTH(sizes); i++) {
        const struct pair pair = new_rsa_pair(fixture.session, sizes[i], NO_TEMPLATE);
        assert_int_equal(get_number(fixture.session, pair.public_key, CKA_MODULUS_BITS), sizes[i]);
        assert_key_signs(fixture.session, pair.private_key);
    }
    return CKF_GENERATE_KEY_PAIR;
}

CK_FLAGS check_rsa_raw(const struct subject *subject)
{
    const struct padding padding = {.mode = RSA_NO_PADDING};
    CK_MECHANISM *mechanism = MECHANISM(subject->type);
    return check_signing(mechanism, &padding, MODULUS_SIZE - 1) |
           check_encryption(mechanism, &padding, MODULUS_SIZE - 1) |
           check_wrapping(mechanism, &padding);
}

CK_FLAGS check_rsa_pkcs(const struct subject *subject)
{
    const struct padding padding = {.mode = RSA_PKCS1_PADDING};
    CK_MECHANISM *mechanism = MECHANISM(subject->type);
    return check_signing(mechanism, &padding, MODULUS_SIZE - 11) |
           check_encryption(mechanism, &padding, MODULUS_SIZE - 11) |
           check_wrapping(mechanism, &padding) | check_encapsulation(mechanism, &padding);
}

CK_FLAGS check_rsa_hashed(const struct subject *subject)
{
    CK_MECHANISM *mechanism = MECHANISM(subject->type);
    for (size_t i = 0; i < RSA_TWINS; i++) {
        const struct view message = sample(i, 1000 * i);
        const struct chunk signature = openssl_sign(rsa_twins[i].reference, subject->name, message);
        assert_gives(&signing, mechanism, rsa_twins[i].private_key, message, VIEW(signature));
        assert_verifies(mechanism, rsa_twins[i].public_key, message, VIEW(signature));
    }
    return CKF_SIGN | CKF_VERIFY;
}

static void check_one_pss(const struct subject *subject, const struct twin *twin,
                          const struct padding *padding)
{
    CK_RSA_PKCS_PSS_PARAMS pss = {padding->hash->digest, padding->mask->mask,
                                  (CK_ULONG)padding->salt_size};
    CK_MECHANISM *mechanism = MECHANISM_WITH(subject->type, pss);
    const struct chunk digest = reference_digest(padding->hash->name, sample(3, 500));
    const struct view message = subject->name ? sample(3, 500) : VIEW(digest);

    const struct chunk ours[] = {in_one_part(&signing, mechanism, twin->private_key, message),
                                 in_parts(&signing, mechanism, twin->private_key, message, 13)};
    for (size_t i = 0; i < LENGTH(ours); i++) {
        EVP_PKEY_CTX *context = start(EVP_PKEY_verify_init, padding);
        assert_int_equal(EVP_PKEY_verify(context, INPUT(ours[i]), INPUT(digest)), 1);
        EVP_PKEY_CTX_free(context);
    }
    assert_int_equal(view_equal(VIEW(ours[0]), VIEW(ours[1])), padding->salt_size == 0);

    const struct chunk theirs = REFERENCE(sign, padding, VIEW(digest));
    assert_verifies(mechanism, twin->public_key, message, VIEW(theirs));
    pss.sLen = pss.sLen == 0 ? 1 : pss.sLen - 1;
    assert_rv(try_verify(fixture.session, mechanism, twin->public_key, message, VIEW(theirs)),
              CKR_SIGNATURE_INVALID);
}

CK_FLAGS check_rsa_pss(const struct subject *subject)
{
    for (size_t i = 0; i < HASHES; i++) {
        if (subject->name && strcmp(subject->name, hashes[i].name) != 0)
            continue;
        const int salts[] = {(int)hashes[i].size, 0, MODULUS_SIZE - 2 - (int)hashes[i].size};
        for (size_t j = 0; j < LENGTH(salts); j++)
            check_one_pss(subject, &rsa_twins[j % RSA_TWINS],
                          &(struct padding){.mode = RSA_PKCS1_PSS_PADDING,
                                            .hash = &hashes[i],
                                            .mask = &hashes[(i + j) % HASHES],
                                            .salt_size = salts[j]});
    }
    return CKF_SIGN | CKF_VERIFY;
}

CK_FLAGS check_rsa_oaep(const struct subject *subject)
{
    CK_FLAGS uses = 0;
    for (size_t i = 0; i < (size_t)2 * HASHES; i++) {
        const bool plain = i < HASHES;
        const struct padding padding = {
            .mode = RSA_PKCS1_OAEP_PADDING,
            .hash = &hashes[i % HASHES],
            .mask = &hashes[(plain ? i : i + 1) % HASHES],
            .label = plain ? NO_BYTES : view_of_string("a label that no NUL ends"),
        };
        CK_RSA_PKCS_OAEP_PARAMS oaep = {padding.hash->digest, padding.mask->mask,
                                        CKZ_DATA_SPECIFIED, INPUT(padding.label)};
        CK_MECHANISM *mechanism = MECHANISM_WITH(subject->type, oaep);
        uses = check_encryption(mechanism, &padding, MODULUS_SIZE - 2 - 2 * padding.hash->size) |
               check_wrapping(mechanism, &padding) | check_encapsulation(mechanism, &padding);
    }
    return uses;
}
