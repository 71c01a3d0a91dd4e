/* Keys that the token makes. Those that may never leave the TPM are born in it. */
#include "crypto/random.h"
#include "object/draft.h"
#include "object/envelopes.h"
#include "object/key_material.h"
#include "object/make.h"

static CK_RV propose(const struct token_access *access, struct generator generator,
                     CK_OBJECT_CLASS class, const struct attributes *template, struct object **out)
{
    AUTO(attributes) full = {0};
    TRY(template_for_key(template, class, generator.key_type, &full));
    if (attributes_bytes(template, CKA_PUBLIC_KEY_INFO).size > 0)
        return CKR_TEMPLATE_INCONSISTENT;
    TRY(object_propose(&(struct proposal){access, WAY_GENERATE, &full, NULL}, out));

    struct attributes *attributes = &(*out)->record.attributes;
    TRY(attributes_put_flag(attributes, CKA_LOCAL, true));
    TRY(attributes_put_number(attributes, CKA_KEY_GEN_MECHANISM, generator.mechanism));
    if (class == CKO_PUBLIC_KEY)
        return CKR_OK;
    TRY(attributes_put_flag(attributes, CKA_ALWAYS_SENSITIVE, object_flag(*out, CKA_SENSITIVE)));
    return attributes_put_flag(attributes, CKA_NEVER_EXTRACTABLE,
                               !object_flag(*out, CKA_EXTRACTABLE));
}

static CK_RV generate_inside(const struct token_access *access, struct object *key,
                             const struct tpm_recipe *recipe)
{
    struct tpm_name guard;
    struct tpm_protection protection;
    TRY(key_new_protection(access, key, &guard, &protection));
    return tpm_generate(access->tpm, recipe, protection, &key->record.blob);
}

static CK_RV fill_secret(const struct token_access *access, struct object *key)
{
    const CK_KEY_TYPE type = object_number(key, CKA_KEY_TYPE);
    const size_t size = object_number(key, CKA_VALUE_LEN);
    AUTO(bytes) content = LOCKED_BYTES;
    if (!secret_size_fits(type, size))
        return FAIL(CKR_KEY_SIZE_RANGE, "such a key cannot have %zu bytes", size);
    if (type == CKK_AES && !object_flag(key, CKA_EXTRACTABLE) &&
        tpm_chip_has_aes(&access->token->chip, size)) {
        attributes_remove(&key->record.attributes, CKA_HOLDFAST_RESIDENCE);
        TRY(generate_inside(access, key, &(struct tpm_recipe){TPM_TYPE_AES, .bits = 8 * size}));
        return key_set_check_value(access, key);
    }
    TRY(bytes_resize(&content, size));
    TRY(random_fill(content.data, size));
    return key_set_secret(access, key, VIEW(content));
}

CK_RV object_generate_secret(const struct token_access *access, struct generator generator,
                             const struct attributes *template, struct object **out)
{
    OWNED(object) key = NULL;
    TRY(propose(access, generator, CKO_SECRET_KEY, template, &key));
    TRY(fill_secret(access, key));
    TRY(envelopes_close(access, key));
    *out = TAKE(key);
    return CKR_OK;
}

static CK_RV read_recipe(const struct object *public_key, struct tpm_recipe *out)
{
    if (object_number(public_key, CKA_KEY_TYPE) == CKK_EC) {
        *out = (struct tpm_recipe){.type = TPM_TYPE_EC};
        return curve_from_parameters(object_bytes(public_key, CKA_EC_PARAMS), &out->curve);
    }
    *out = (struct tpm_recipe){.type = TPM_TYPE_RSA,
                               .bits = object_number(public_key, CKA_MODULUS_BITS),
                               .exponent = RSA_DEFAULT_EXPONENT};
    if (!attributes_find(&public_key->record.attributes, CKA_PUBLIC_EXPONENT))
        return CKR_OK;
    const struct view exponent = view_trim_zeros(object_bytes(public_key, CKA_PUBLIC_EXPONENT));
    out->exponent = exponent.size <= sizeof out->exponent ? (uint32_t)read_big_endian(exponent) : 0;
    if (out->exponent < RSA_DEFAULT_EXPONENT || out->exponent % 2 == 0)
        return FAIL(CKR_TEMPLATE_INCONSISTENT, "a TPM cannot make a key with that public exponent");
    return CKR_OK;
}

static CK_RV fill_private(const struct token_access *access, struct object *key,
                          const struct tpm_recipe *recipe)
{
    OWNED(private_key) numbers = NULL;
    TRY(check_chip_holds(access, recipe));
    if (!object_flag(key, CKA_EXTRACTABLE))
        return generate_inside(access, key, recipe);
    TRY(private_key_generate(object_number(key, CKA_KEY_TYPE), recipe->bits, recipe->exponent,
                             recipe->curve, &numbers));
    return key_set_private(access, key, numbers);
}

static CK_RV share(CK_ATTRIBUTE_TYPE type, const struct object *from, struct object *to)
{
    const struct attribute *given = attributes_find(&from->record.attributes, type);
    if (!given || attributes_find(&to->record.attributes, type))
        return CKR_OK;
    return attributes_put(&to->record.attributes, type, given->kind, VIEW(given->content));
}

static CK_RV fill_pair(const struct token_access *access, struct object *public_key,
                       struct object *private_key)
{
    struct tpm_recipe recipe;
    struct public_key numbers;
    TRY(read_recipe(public_key, &recipe));
    /* Clients pair the halves by their id, and tell a PSS key by its public half's mechanisms. */
    TRY(share(CKA_ID, public_key, private_key));
    TRY(share(CKA_ID, private_key, public_key));
    TRY(share(CKA_ALLOWED_MECHANISMS, private_key, public_key));
    TRY(fill_private(access, private_key, &recipe));
    public_key->record.blob.public_area = private_key->record.blob.public_area;
    TRY(tpm_public_key(&public_key->record.blob.public_area, &numbers));
    TRY(key_set_public_numbers(public_key, &numbers));
    TRY(key_set_public_numbers(private_key, &numbers));
    TRY(key_drop_impossible_uses(public_key));
    TRY(key_drop_impossible_uses(private_key));
    TRY(envelopes_close(access, public_key));
    return envelopes_close(access, private_key);
}

CK_RV object_generate_pair(const struct token_access *access, struct generator generator,
                           const struct attributes *public_template,
                           const struct attributes *private_template, struct object **public_key,
                           struct object **private_key)
{
    OWNED(object) public_half = NULL;
    OWNED(object) private_half = NULL;
    TRY(propose(access, generator, CKO_PUBLIC_KEY, public_template, &public_half));
    TRY(propose(access, generator, CKO_PRIVATE_KEY, private_template, &private_half));
    TRY(fill_pair(access, public_half, private_half));
    *public_key = TAKE(public_half);
    *private_key = TAKE(private_half);
    return CKR_OK;
}
