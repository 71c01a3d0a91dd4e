#include "import/tss2_key.h"

#include "cli/output.h"
#include "cli/verb.h"
#include "crypto/key_file/tss2_file.h"
#include "import/adopt.h"

CK_RV tss2_key_parse(struct view der, struct tss2_key *out)
{
    AUTO(tss2_file) file = {0};
    TRY(tss2_file_decode(der, &file));
    struct tss2_key key = {
        .parent = file.parent, .rsa_parent = file.rsa_parent, .empty_auth = file.empty_auth};
    TRY(tpm_blob_from(VIEW(file.public_area), VIEW(file.private_area), &key.blob));
    if (tpm_public_key(&key.blob.public_area, &key.public_half) != CKR_OK)
        return FAIL(CKR_DATA_INVALID, "the TSS2 key is not an RSA or EC key");
    *out = key;
    return CKR_OK;
}

static CK_RV find_parent(struct tpm *tpm, const struct tss2_key *key, struct tpm_parent *out)
{
    if (key->parent != TPM_OWNER_HIERARCHY)
        return tpm_parent_at(tpm, key->parent, out);
    const struct tpm_template template = {.rsa = key->rsa_parent, .no_lockout = true};
    return tpm_parent_from_template(tpm, template, out);
}

CK_RV tss2_key_adopt(const struct token_access *access, const struct attributes *template,
                     const struct tss2_key *key, struct passphrase_source passphrase,
                     struct object **out)
{
    if (attributes_flag(template, CKA_ALWAYS_AUTHENTICATE) ||
        attributes_find(template, CKA_HOLDFAST_PIN_WINDOW))
        return FAIL(CKR_USAGE, "the TPM cannot be made to ask for the PIN again for a TSS2 key; "
                               "'holdfast keygen' makes a key for which it does");
    struct view secret = NO_BYTES;
    if (!key->empty_auth)
        TRY(passphrase.get(passphrase.context, &secret));
    struct tpm_parent parent;
    AUTO(tpm_key) foreign = {.blob = &key->blob, .parent = &parent};
    TRY(tpm_auth_from(secret, &foreign.auth));

    PROGRESS("Trying the key in the TPM");
    TRY(find_parent(access->tpm, key, &parent));
    const CK_RV rv = key_adopt(access, template, &foreign, out);
    if (rv == CKR_PIN_INCORRECT)
        return FAIL(rv, "the passphrase is wrong; the TPM may count that towards its lockout");
    if (rv == CKR_STORE_DAMAGED)
        return FAIL(CKR_OTHER_TPM, "the TPM cannot load the key: it was made on another TPM or "
                                   "before this one was cleared, or the file is damaged");
    return rv;
}
