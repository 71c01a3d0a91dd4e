/* holdfast export: a second blob of a key, which a passphrase opens in place of the PIN. */
#include "cli/files.h"
#include "cli/output.h"
#include "cli/question.h"
#include "cli/verb.h"
#include "crypto/key_file/pem.h"
#include "crypto/key_file/tss2_file.h"
#include "keys/keys.h"
#include "object/escrow_record.h"
#include "object/key.h"
#include "tpm/interchange/external_object.h"

/* The TPM does not limit guesses at a key's auth value, so length is the only defence. */
enum {
    MIN_PASSPHRASE_SIZE = 12
};

/* Only the module enforces these, and the key's owner cannot lift them. A file would. */
static const char *binding_rule(const struct object *key)
{
    if (!object_flag(key, CKA_COPYABLE))
        return "may not be copied";
    if (!object_flag(key, CKA_MODIFIABLE))
        return "has its uses fixed";
    if (object_bytes(key, CKA_ALLOWED_MECHANISMS).size > 0)
        return "is limited to certain mechanisms";
    if (object_bytes(key, CKA_UNWRAP_TEMPLATE).size > 0 ||
        object_bytes(key, CKA_DERIVE_TEMPLATE).size > 0 ||
        object_bytes(key, CKA_DECAPSULATE_TEMPLATE).size > 0)
        return "has a template for the keys that it yields";
    return NULL;
}

static CK_RV check_ordinary(const char *label, const struct object *key,
                            const struct tpm_access *access)
{
    if (key_reauthenticates(key))
        return FAIL(CKR_ACTION_PROHIBITED,
                    "'%s' needs the PIN %s, and a key file cannot ask for it", label,
                    key_pin_window(key) > 0 ? "again after a time" : "at each use");
    /* The passphrase might satisfy the policy, and a policy can let a key out of the TPM. */
    if (access->has_policy)
        return FAIL(CKR_ACTION_PROHIBITED, "'%s' has a TPM policy, so it is not exported", label);
    if (!access->auth_can_change)
        return FAIL(CKR_ACTION_PROHIBITED, "the TPM does not let '%s' have a passphrase", label);
    if (binding_rule(key))
        return FAIL(CKR_ACTION_PROHIBITED, "'%s' %s, which a key file cannot enforce", label,
                    binding_rule(key));
    return CKR_OK;
}

static CK_RV name_parent(const struct tpm_parent *parent, struct tss2_file *file)
{
    file->parent = parent->handle;
    if (parent->handle != 0)
        return CKR_OK;
    struct tpm_traits traits;
    TRY(tpm_public_traits(&parent->public_area, &traits));
    const struct tpm_template usual = {.rsa = traits.type == TPM_TYPE_RSA, .no_lockout = true};
    bool is_usual = false;
    TRY(tpm_parent_has_template(parent, usual, &is_usual));
    if (!is_usual)
        return FAIL(CKR_ACTION_PROHIBITED,
                    "the key's parent is made from a template that a TSS2 file cannot name");
    file->parent = TPM_OWNER_HIERARCHY;
    file->rsa_parent = usual.rsa;
    return CKR_OK;
}

static CK_RV rewrap(const struct invocation *invocation, const struct found *found, size_t max_size,
                    struct tss2_file *file)
{
    TRY(token_unlock(invocation, found->token));
    const struct token_access access = token_access(found->token);
    AUTO(tpm_key) key = {0};
    TRY(key_open(&access, found->object, &key));

    AUTO(bytes) passphrase = LOCKED_BYTES;
    AUTO(tpm_auth) auth = {0};
    TRY(ask_new_secret(invocation, "passphrase-file", "passphrase for the key file",
                       MIN_PASSPHRASE_SIZE, max_size, &passphrase));
    TRY(tpm_auth_from(VIEW(passphrase), &auth));
    PROGRESS("Wrapping the key in the TPM");
    struct tpm_blob blob;
    TRY(tpm_change_auth(access.tpm, &key, &auth, &blob));
    TRY(bytes_set(&file->public_area, VIEW(blob.public_area)));
    return bytes_set(&file->private_area, VIEW(blob.private_area));
}

static CK_RV run(const struct invocation *invocation)
{
    const char *label = invocation->operands[0];
    const char *format = option(invocation, "format");
    if (format && strcmp(format, "tss2") != 0)
        return FAIL(CKR_USAGE, "--format takes tss2, not '%s': a key never leaves its TPM", format);
    const char *path = option(invocation, "output") ? option(invocation, "output") : "-";
    TRY(file_check_new(path));
    AUTO(found) found = {0};
    TRY(private_key_find(invocation, label, &found));
    if (token_has_escrow(token_record(found.token)))
        return FAIL(CKR_ACTION_PROHIBITED,
                    "'%s' is in a token with escrow, whose storage key a TSS2 file cannot name",
                    label);
    const struct object_record *record = &found.object->record;
    struct tpm_access access;
    TRY(tpm_public_access(&record->blob.public_area, &access));
    TRY(check_ordinary(label, found.object, &access));

    AUTO(tss2_file) file = {0};
    TRY(name_parent(record->parent ? record->parent : &token_record(found.token)->parent, &file));
    TRY(rewrap(invocation, &found, access.max_auth_size, &file));
    AUTO(bytes) der = {0};
    AUTO(bytes) pem = {0};
    TRY(tss2_file_encode(&file, &der));
    TRY(pem_encode(TSS2_PEM_LABEL, VIEW(der), &pem));
    TRY(file_write(path, VIEW(pem)));
    say("On this TPM the file and its passphrase work without the PIN, even if '%s' is deleted.",
        label);
    return CKR_OK;
}

const struct verb EXPORT_VERB = {
    .name = "export",
    .operands = {"LABEL"},
    .summary = "write a key as a TSS2 file, for this TPM alone",
    .description =
        "Writes the key, still wrapped by this TPM, as the PEM file that tpm2-openssl reads. A "
        "passphrase of 12 to 32 bytes takes the place of the PIN. The TPM does not limit guesses "
        "at it, so choose a strong one and keep the file private.\n"
        "A key that needs the PIN at each use, or has a PIN window, is refused.",
    .options =
        {
            OPTION("format", "tss2", "the file's format; tss2 is the only one"),
            OPTION("output", "FILE", "make FILE, which only you can read, instead of printing"),
            OPTION("passphrase-file", "FILE", "read the new passphrase from FILE"),
            PIN_OPTION,
            TOKEN_OPTION,
            ID_OPTION,
        },
    .examples = {{"Make a key file for OpenSSL",
                  "holdfast export web --format tss2 --output web.pem"}},
    .run = run,
};
