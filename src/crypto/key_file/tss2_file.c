#include "crypto/key_file/tss2_file.h"

#include <openssl/asn1t.h>
#include <openssl/objects.h>

#include "crypto/openssl.h"

#define LOADABLE_KEY "2.23.133.10.1.3"
#define IMPORTABLE_KEY "2.23.133.10.1.4"
#define SEALED_DATA "2.23.133.10.1.5"

enum {
    ABSENT = -1,
    DER_TRUE = 0xff,
};

typedef struct {
    ASN1_OBJECT *type;
    ASN1_BOOLEAN empty_auth;
    STACK_OF(ASN1_TYPE) * policy;
    ASN1_OCTET_STRING *secret;
    STACK_OF(ASN1_TYPE) * signed_policies;
    ASN1_UTF8STRING *description;
    ASN1_BOOLEAN rsa_parent;
    int64_t parent;
    ASN1_OCTET_STRING *public_area;
    ASN1_OCTET_STRING *private_area;
} TPM_KEY;

/* clang-format off */
ASN1_SEQUENCE(TPM_KEY) = {
    ASN1_SIMPLE(TPM_KEY, type, ASN1_OBJECT),
    ASN1_EXP_OPT(TPM_KEY, empty_auth, ASN1_BOOLEAN, 0),
    ASN1_EXP_SEQUENCE_OF_OPT(TPM_KEY, policy, ASN1_ANY, 1),
    ASN1_EXP_OPT(TPM_KEY, secret, ASN1_OCTET_STRING, 2),
    ASN1_EXP_SEQUENCE_OF_OPT(TPM_KEY, signed_policies, ASN1_ANY, 3),
    ASN1_EXP_OPT(TPM_KEY, description, ASN1_UTF8STRING, 4),
    ASN1_EXP_OPT(TPM_KEY, rsa_parent, ASN1_BOOLEAN, 5),
    ASN1_EMBED(TPM_KEY, parent, INT64),
    ASN1_SIMPLE(TPM_KEY, public_area, ASN1_OCTET_STRING),
    ASN1_SIMPLE(TPM_KEY, private_area, ASN1_OCTET_STRING),
} static_ASN1_SEQUENCE_END(TPM_KEY)

static void tpm_key_fields_free(TPM_KEY *key)
{
    ASN1_item_free((ASN1_VALUE *)key, ASN1_ITEM_rptr(TPM_KEY));
}
/* clang-format on */

DEFINE_SCOPED(TPM_KEY, tpm_key_fields_free)

void tss2_file_clear(struct tss2_file *file)
{
    bytes_clear(&file->public_area);
    bytes_clear(&file->private_area);
}

bool is_tss2_file(struct view der)
{
    /* The arc of those three types, which follows a header of up to four bytes. */
    static const uint8_t arc[] = {0x06, 0x06, 0x67, 0x81, 0x05, 0x0a, 0x01};
    const size_t reach = 4 + sizeof arc;
    return der.size >= reach && memmem(der.data, reach, arc, sizeof arc);
}

static CK_RV check_loadable(const TPM_KEY *key)
{
    char type[32] = "";
    OBJ_obj2txt(type, sizeof type, key->type, 1);
    if (strcmp(type, SEALED_DATA) == 0)
        return FAIL(CKR_DATA_INVALID, "the TSS2 file holds sealed data, not a key");
    if (strcmp(type, IMPORTABLE_KEY) == 0 || key->secret)
        return FAIL(CKR_DATA_INVALID, "the TSS2 key is wrapped for import, which is not supported; "
                                      "import the key that it was made from");
    if (strcmp(type, LOADABLE_KEY) != 0)
        return FAIL(CKR_DATA_INVALID, "the TSS2 file is of the unknown type %s", type);
    if (key->policy || key->signed_policies)
        return FAIL(CKR_DATA_INVALID, "the TSS2 key has a TPM policy, which is not supported");
    return CKR_OK;
}

static CK_RV copy_string(const ASN1_OCTET_STRING *string, struct bytes *out)
{
    return bytes_set(out,
                     view_of(ASN1_STRING_get0_data(string), (size_t)ASN1_STRING_length(string)));
}

CK_RV tss2_file_decode(struct view der, struct tss2_file *out)
{
    OPENSSL_SCOPE;
    SCOPED(TPM_KEY) key = der_decode(der, ASN1_ITEM_rptr(TPM_KEY), NULL);
    /* Where a long has 32 bits, some writers make a persistent handle negative. */
    if (!key || key->parent < INT32_MIN || key->parent > UINT32_MAX)
        return FAIL(CKR_DATA_INVALID, "the TSS2 key file is damaged");
    TRY(check_loadable(key));
    out->empty_auth = key->empty_auth > 0;
    out->rsa_parent = key->rsa_parent > 0;
    out->parent = (uint32_t)key->parent;
    TRY(copy_string(key->public_area, &out->public_area));
    return copy_string(key->private_area, &out->private_area);
}

CK_RV tss2_file_encode(const struct tss2_file *file, struct bytes *out)
{
    OPENSSL_SCOPE;
    SCOPED(TPM_KEY) key = (TPM_KEY *)ASN1_item_new(ASN1_ITEM_rptr(TPM_KEY));
    if (!key)
        return CKR_HOST_MEMORY;
    key->type = OBJ_txt2obj(LOADABLE_KEY, 1);
    /* Written even when false, since some readers take its absence for true. */
    key->empty_auth = file->empty_auth ? DER_TRUE : 0;
    key->rsa_parent = file->rsa_parent ? DER_TRUE : ABSENT;
    key->parent = file->parent;
    if (!key->type ||
        !ASN1_OCTET_STRING_set(key->public_area, file->public_area.data,
                               (int)file->public_area.size) ||
        !ASN1_OCTET_STRING_set(key->private_area, file->private_area.data,
                               (int)file->private_area.size))
        return CKR_HOST_MEMORY;
    return der_encode(key, ASN1_ITEM_rptr(TPM_KEY), out);
}
