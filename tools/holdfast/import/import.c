#include "certificates/certificates.h"
#include "cli/files.h"
#include "cli/output.h"
#include "cli/question.h"
#include "cli/verb.h"
#include "crypto/random.h"
#include "import/file_contents.h"
#include "keys/usage.h"
#include "object/make.h"

#define LABEL_NEEDED FAIL(CKR_USAGE, "a key needs a label; give one with --label")

struct import {
    const struct invocation *invocation;
    const char *name;  /* of the file, for messages */
    const char *label; /* may be NULL for a certificate */
    struct file_contents contents;
    struct bytes passphrase; /* with a NUL after it, once it has been asked for */
    struct token *token;
};

static void import_clear(struct import *import)
{
    file_contents_clear(&import->contents);
    bytes_clear(&import->passphrase);
    if (import->token)
        token_close(import->token);
}

static CK_RV get_passphrase(void *context, struct view *out)
{
    struct import *import = context;
    struct bytes *passphrase = &import->passphrase;
    /* What is encrypted is a key, as a rule, and nobody should type only to be refused. */
    if (!import->label && !option(import->invocation, "passphrase-file"))
        return LABEL_NEEDED;
    if (passphrase->size == 0) {
        TRY(ask_secret(import->invocation, "passphrase-file", "file's passphrase", passphrase));
        TRY(bytes_resize(passphrase, passphrase->size + 1));
    }
    *out = view_of(passphrase->data, passphrase->size - 1);
    return CKR_OK;
}

static CK_RV read_contents(struct import *import)
{
    AUTO(bytes) content = LOCKED_BYTES;
    TRY(file_read(import->invocation->operands[0], MAX_INPUT_SIZE, &content));
    const struct passphrase_source source = {.get = get_passphrase, .context = import};
    const CK_RV rv = file_contents_read(VIEW(content), source, &import->contents);
    if (rv == CKR_OK)
        return CKR_OK;
    return FAIL(rv == CKR_DATA_INVALID ? CKR_BAD_INPUT : rv, "%s: %s", import->name, explain(rv));
}

/* The first of the file's certificates that is for this key, or NULL. */
static const struct bytes *own_certificate(const struct import *import,
                                           const struct public_key *key)
{
    const struct key_file *file = &import->contents.file;
    for (size_t i = 0; i < file->certificates_size; i++)
        if (certificate_is_for(VIEW(file->certificates[i]), key))
            return &file->certificates[i];
    return NULL;
}

static CK_RV add_issuers(const struct import *import, const struct bytes *own, const char *label,
                         struct object_list *out)
{
    const struct key_file *file = &import->contents.file;
    for (size_t i = 0; i < file->certificates_size; i++)
        if (&file->certificates[i] != own)
            TRY(certificate_alone(import->token, VIEW(file->certificates[i]), label, true, out));
    return CKR_OK;
}

/* Programs pair objects by id, so a second copy of a key must not share the first one's. */
static CK_RV choose_id(const struct import *import, const struct public_key *key, struct digest *id)
{
    TRY(public_key_identifier(key, id));
    AUTO(object_list) same = {0};
    TRY(objects_with(import->token, CKA_ID, VIEW(*id), &same));
    for (size_t i = 0; i < same.size; i++) {
        if (object_number(same.items[i], CKA_CLASS) == CKO_PRIVATE_KEY) {
            say("The token has this key already, as '%s'; this adds a second copy.",
                SHOWN(object_bytes(same.items[i], CKA_LABEL)));
            return random_fill(id->data, id->size);
        }
    }
    return CKR_OK;
}

static CK_RV begin_half(const struct import *import, CK_OBJECT_CLASS class,
                        const struct public_key *key, struct view id, struct attributes *out)
{
    TRY(template_begin(class, import->label, out));
    TRY(attributes_put_number(out, CKA_KEY_TYPE, key->type));
    TRY(usage_put(usage_default(key->type), class, out));
    return attributes_put_bytes(out, CKA_ID, id);
}

static CK_RV make_private_key(struct import *import, const struct attributes *template,
                              struct object **out)
{
    const struct token_access access = token_access(import->token);
    const struct passphrase_source source = {.get = get_passphrase, .context = import};
    if (!import->contents.file.key)
        return tss2_key_adopt(&access, template, &import->contents.tss2, source, out);
    PROGRESS("Moving the key into the TPM");
    return object_import(&access, template, import->contents.file.key, out);
}

/* Appends the private key and then the public one. */
static CK_RV make_pair(struct import *import, const struct public_key *key,
                       const struct bytes *certificate, struct object_list *out)
{
    struct digest id;
    AUTO(bytes) info = {0};
    AUTO(attributes) private_template = {0};
    AUTO(attributes) public_template = {0};
    TRY(choose_id(import, key, &id));
    TRY(public_key_info(key, &info));
    TRY(begin_half(import, CKO_PRIVATE_KEY, key, VIEW(id), &private_template));
    TRY(attributes_put_flag(&private_template, CKA_ALWAYS_AUTHENTICATE,
                            option(import->invocation, "always-authenticate") != NULL));
    TRY(begin_half(import, CKO_PUBLIC_KEY, key, VIEW(id), &public_template));
    TRY(attributes_put_bytes(&public_template, CKA_PUBLIC_KEY_INFO, VIEW(info)));
    if (certificate)
        TRY(certificate_shape_key(VIEW(*certificate), &private_template, &public_template));

    const struct token_access access = token_access(import->token);
    OWNED(object) private_key = NULL;
    OWNED(object) public_key = NULL;
    TRY(make_private_key(import, &private_template, &private_key));
    TRY(object_create(&access, &public_template, &public_key));
    TRY(object_list_add(out, private_key));
    return object_list_add(out, public_key);
}

static void report_key(const struct import *import, const struct object *key, bool certified)
{
    say("Imported '%s'%s into token '%s'.", import->label, certified ? " and its certificate" : "",
        token_label(import->token));
    if (!object_flag(key, CKA_SIGN))
        say("The certificate's keyUsage does not allow signing, so the key will not sign.");
    if (strcmp(import->invocation->operands[0], "-") != 0)
        say("%s still holds the key. Remove it, or keep it offline as a backup.", import->name);
}

static CK_RV import_key(struct import *import)
{
    const struct public_key *key = file_contents_key(&import->contents);
    const struct bytes *certificate = own_certificate(import, key);
    if (!import->label)
        return LABEL_NEEDED;
    if (!certificate && import->contents.file.certificates_size > 0)
        return FAIL(CKR_BAD_INPUT, "%s: no certificate in it is for its key; import them apart",
                    import->name);
    TRY(token_for_key(import->invocation, key->type, public_key_bits(key), &import->token));
    TRY(key_prepare(import->invocation, import->token, import->label, key));

    AUTO(object_list) objects = {0};
    TRY(make_pair(import, key, certificate, &objects));
    if (certificate)
        TRY(certificate_for_key(import->token, VIEW(*certificate), objects.items[0], &objects));
    TRY(add_issuers(import, certificate, import->label, &objects));
    TRY(key_store(import->token, import->label, &objects));
    report_key(import, objects.items[0], certificate != NULL);
    return key_print_line(objects.items[0]);
}

static const struct bytes *certificate_of(const struct import *import, const struct object *key)
{
    struct public_key numbers;
    return object_public_key(key, &numbers) ? own_certificate(import, &numbers) : NULL;
}

/* The key that --label names, which the file must then certify, or else the first that it does. */
static CK_RV find_certified_key(const struct import *import, const struct object_list *keys,
                                const struct object **out)
{
    for (size_t i = 0; i < keys->size; i++) {
        const struct object *key = keys->items[i];
        const bool named = import->label &&
                           view_equal(object_bytes(key, CKA_LABEL), view_of_string(import->label));
        const bool certified = certificate_of(import, key) != NULL;
        if (named && !certified)
            return FAIL(CKR_BAD_INPUT, "%s: the certificate is for another key than '%s'",
                        import->name, import->label);
        if (named || (certified && !*out))
            *out = key;
    }
    return CKR_OK;
}

static CK_RV has_certified_key(const struct import *import, struct token *token, bool *out)
{
    AUTO(object_list) keys = {0};
    TRY(objects_of_class(token, CKO_PRIVATE_KEY, &keys, NULL));
    for (size_t i = 0; i < keys.size && !*out; i++)
        *out = certificate_of(import, keys.items[i]) != NULL;
    return CKR_OK;
}

/* The one token that has a key for the file, or else as token_choose(). */
static CK_RV choose_certified_token(struct import *import)
{
    AUTO(tokens) tokens = {0};
    TRY(tokens_open(import->invocation, &tokens));
    size_t matches = 0;
    size_t last = 0;
    for (size_t i = 0; i < tokens.size; i++) {
        bool certified = false;
        TRY(has_certified_key(import, tokens.items[i], &certified));
        matches += certified;
        last = certified ? i : last;
    }
    if (matches != 1)
        return token_choose(import->invocation, &import->token);
    import->token = TAKE(tokens.items[last]);
    return CKR_OK;
}

static CK_RV pair_certificate(const struct import *import, const struct object *key)
{
    const struct bytes *own = certificate_of(import, key);
    const struct shown label = show(object_bytes(key, CKA_LABEL));
    AUTO(object_list) present = {0};
    AUTO(object_list) old = {0};
    AUTO(object_list) fresh = {0};
    TRY(key_certificates(import->token, key, &present));
    for (size_t i = 0; i < present.size; i++)
        if (!view_equal(object_bytes(present.items[i], CKA_VALUE), VIEW(*own)))
            TRY(object_list_add(&old, present.items[i]));
    TRY(certificates_confirm(import->invocation, &old));
    TRY(certificate_for_key(import->token, VIEW(*own), key, &fresh));
    TRY(add_issuers(import, own, label.text, &fresh));
    TRY(certificates_replace(import->token, &old, &fresh));
    say("Key '%s' %s the certificate.", label.text,
        old.size == present.size ? "now has" : "already has");
    return CKR_OK;
}

static CK_RV import_certificates(struct import *import)
{
    if (option(import->invocation, "always-authenticate"))
        return FAIL(CKR_USAGE, "--always-authenticate is for a key, and %s has none", import->name);
    TRY(choose_certified_token(import));
    AUTO(object_list) keys = {0};
    const struct object *key = NULL;
    TRY(objects_of_class(import->token, CKO_PRIVATE_KEY, &keys, NULL));
    TRY(find_certified_key(import, &keys, &key));
    if (key)
        return pair_certificate(import, key);
    if (!import->label)
        return FAIL(CKR_NOT_FOUND,
                    "%s: the certificate is for no key in token '%s'; import the key first, or "
                    "give --label to store the certificate alone",
                    import->name, token_label(import->token));

    const struct bytes *first = &import->contents.file.certificates[0];
    AUTO(object_list) fresh = {0};
    TRY(certificate_alone(import->token, VIEW(*first), import->label, false, &fresh));
    TRY(add_issuers(import, first, import->label, &fresh));
    if (fresh.size > 0)
        TRY(key_store(import->token, import->label, &fresh));
    say("Token '%s' %s the certificate, with no key for it.", token_label(import->token),
        fresh.size > 0 ? "now has" : "already has");
    return CKR_OK;
}

static CK_RV run_import(const struct invocation *invocation)
{
    AUTO(import)
    import = {.invocation = invocation,
              .name = file_name(invocation->operands[0]),
              .label = option(invocation, "label"),
              .passphrase = LOCKED_BYTES};
    if (import.label)
        TRY(label_check(import.label, MAX_LABEL_SIZE));
    TRY(read_contents(&import));
    return file_contents_key(&import.contents) ? import_key(&import) : import_certificates(&import);
}

const struct verb IMPORT_VERB = {
    .name = "import",
    .operands = {"FILE"},
    .summary = "put an existing key into the TPM, or add a certificate",
    .description =
        "Puts a copy of an RSA or ECDSA key into the TPM, and prints its authorized_keys line. The "
        "format is told from the content: OpenSSH, PKCS #1, SEC1, PKCS #8, PKCS #12 or TSS2, in "
        "PEM or DER, encrypted or not. FILE is left as it is; - is standard input.\n"
        "A certificate in the same file comes along, and its keyUsage limits what the key may do. "
        "A certificate by itself is paired with its key, and needs no label and no PIN.",
    .options = {OPTION("label", "NAME", "the key's label in the token"),
                OPTION("passphrase-file", "FILE",
                       "read the passphrase of an encrypted key from FILE"),
                ALWAYS_AUTHENTICATE_OPTION, PIN_OPTION, TOKEN_OPTION,
                OPTION("yes", NULL, "replace the key's certificate without asking")},
    .examples = {{"An SSH key", "holdfast import ~/.ssh/id_rsa --label old"},
                 {"A key with its certificates", "holdfast import vpn.p12 --label vpn"},
                 {"The certificate that answers a request", "holdfast import client.crt"}},
    .changes_keys = true,
    .run = run_import,
};
