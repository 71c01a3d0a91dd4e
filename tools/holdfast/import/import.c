#include "certificates/certificates.h"
#include "cli/output.h"
#include "cli/verb.h"
#include "crypto/random.h"
#include "escrow/escrow_key.h"
#include "import/import_certificates.h"
#include "import/trial.h"
#include "keys/chip_warnings.h"
#include "keys/pin_rule.h"
#include "keys/usage.h"
#include "object/escrow_record.h"
#include "object/make.h"

enum {
    LEAST_SAFE_RSA_BITS = 2048
};

struct key_import {
    const struct invocation *invocation;
    const char *label;
    struct pin_rule pin_rule;
    struct input_file input;
    const struct public_key *key;    /* in `input` */
    const struct bytes *certificate; /* the key's own, in `input`, or NULL */
    struct certificate_facts facts;  /* of that */
    CK_FLAGS usage;
    struct token *token;
    struct bytes pin;
    struct receipt receipt;
};

static void key_import_clear(struct key_import *import)
{
    input_file_clear(&import->input);
    certificate_facts_clear(&import->facts);
    bytes_clear(&import->pin);
    receipt_clear(&import->receipt);
    if (import->token)
        token_close(import->token);
}

static CK_RV check_labelled(const struct invocation *invocation)
{
    if (!option(invocation, "label"))
        return FAIL(CKR_USAGE, "a key needs a label; give one with --label");
    return CKR_OK;
}

static CK_RV choose_usage(struct key_import *import)
{
    const char *words = option(import->invocation, "usage");
    if (words)
        return usage_parse(words, import->key->type, &import->usage);
    import->usage = certificate_usage(&import->facts, import->key->type,
                                      option(import->invocation, "strict-key-usage") != NULL);
    return CKR_OK;
}

/* Programs pair objects by id, so a second copy of a key must not share the first one's. */
static CK_RV choose_id(const struct key_import *import, struct digest *id)
{
    TRY(public_key_identifier(import->key, id));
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

static CK_RV begin_half(const struct key_import *import, CK_OBJECT_CLASS class, struct view id,
                        struct attributes *out)
{
    TRY(template_begin(class, import->label, out));
    TRY(attributes_put_number(out, CKA_KEY_TYPE, import->key->type));
    TRY(attributes_put_bytes(out, CKA_SUBJECT, VIEW(import->facts.subject)));
    TRY(usage_put(import->usage, class, out));
    return attributes_put_bytes(out, CKA_ID, id);
}

static CK_RV move_into_tpm(const struct key_import *import, const struct attributes *template,
                           struct object **out)
{
    const struct token_access access = token_access(import->token);
    PROGRESS("Moving the key into the TPM");
    return object_import(&access, template, import->input.contents.file.key, out);
}

/* Either way, the key has been tried once it is made. */
static CK_RV make_private_key(struct key_import *import, const struct attributes *template,
                              struct object **out)
{
    const struct token_access access = token_access(import->token);
    if (!import->input.contents.file.key)
        return tss2_key_adopt(&access, template, &import->input.contents.tss2,
                              input_file_passphrase(&import->input), out);
    TRY(move_into_tpm(import, template, out));
    return key_try((struct key_in_use){import->token, *out, VIEW(import->pin)}, import->key);
}

/* Appends the private key and then the public one. */
static CK_RV make_pair(struct key_import *import, struct object_list *out)
{
    struct digest id;
    AUTO(bytes) info = {0};
    AUTO(attributes) private_template = {0};
    AUTO(attributes) public_template = {0};
    TRY(choose_id(import, &id));
    TRY(public_key_info(import->key, &info));
    TRY(begin_half(import, CKO_PRIVATE_KEY, VIEW(id), &private_template));
    TRY(pin_rule_put(import->pin_rule, &private_template));
    TRY(begin_half(import, CKO_PUBLIC_KEY, VIEW(id), &public_template));
    TRY(attributes_put_bytes(&public_template, CKA_PUBLIC_KEY_INFO, VIEW(info)));

    const struct token_access access = token_access(import->token);
    OWNED(object) private_key = NULL;
    OWNED(object) public_key = NULL;
    TRY(make_private_key(import, &private_template, &private_key));
    TRY(object_create(&access, &public_template, &public_key));
    TRY(object_list_add(out, private_key));
    return object_list_add(out, public_key);
}

static void report_key(const struct key_import *import, const struct object *key)
{
    const CK_FLAGS usual = usage_default(import->key->type);
    const CK_FLAGS usage = key_usage(import->token, key);
    const CK_FLAGS ruled_out = usual & ~import->usage;
    const CK_FLAGS impossible = key_impossible_usage(import->token, key, usual | import->usage);
    say("Imported '%s'%s into token '%s'. Its usage is %s.", import->label,
        import->certificate ? " and its certificate" : "", token_label(import->token),
        usage_words(usage).text);
    if (ruled_out)
        say("%s rules out %s.%s",
            option(import->invocation, "usage") ? "--usage" : "The certificate's keyUsage",
            usage_words(ruled_out).text,
            ruled_out & impossible ? "" : " 'holdfast usage' can allow that later.");
    usage_say_impossible(import->token, key, usual | import->usage);
    if (import->key->type == CKK_RSA && public_key_bits(import->key) < LEAST_SAFE_RSA_BITS)
        say("An RSA key of %zu bits is too weak to rely on, even in a TPM. Replace it with one "
            "from 'holdfast keygen'.",
            public_key_bits(import->key));

    if (strcmp(import->invocation->operands[0], "-") == 0)
        return;
    if (usage == 0 || (impossible && import->input.contents.file.key))
        say("%s still holds the key. Keep it, for what this copy cannot do.", import->input.name);
    else
        say("The key works in the TPM. %s still holds it: remove that, or keep it offline as a "
            "backup.",
            import->input.name);
}

static CK_RV import_key(struct key_import *import)
{
    const struct key_file *file = &import->input.contents.file;
    if (file->key && private_key_lacks_primes(file->key))
        return FAIL(CKR_BAD_INPUT, "%s: the key is damaged, or is RSA with more than two primes",
                    import->input.name);
    TRY(check_labelled(import->invocation));
    import->certificate = own_certificate(file, import->key);
    if (import->certificate)
        TRY(certificate_describe(VIEW(*import->certificate), &import->facts));
    else if (file->certificates_size > 0)
        return FAIL(CKR_BAD_INPUT, "%s: no certificate in it is for its key; import them apart",
                    import->input.name);
    TRY(choose_usage(import));
    TRY(token_for_key(import->invocation, import->key->type, public_key_bits(import->key),
                      &import->receipt, &import->pin, &import->token));
    if (!file->key)
        TRY(escrow_check_adoption(token_record(import->token)));
    TRY(key_prepare(import->invocation, import->token, import->label, import->key, &import->pin));

    AUTO(object_list) objects = {0};
    TRY(make_pair(import, &objects));
    if (import->certificate)
        TRY(certificate_for_key(import->token, VIEW(*import->certificate), objects.items[0],
                                &objects));
    TRY(add_issuers(import->token, file, import->certificate, import->label, &objects));
    TRY(key_store(import->token, import->label, &objects));
    report_key(import, objects.items[0]);
    const struct token_access access = token_access(import->token);
    warn_of_chip_limits(&access, objects.items[0]);
    TRY(escrow_say(token_record(import->token)));
    return key_print_result(&import->receipt, import->token, objects.items[0], true);
}

static CK_RV run_import(const struct invocation *invocation)
{
    /* What is encrypted is a key, as a rule, and so needs a label. */
    AUTO(key_import) import = {.invocation = invocation,
                               .label = option(invocation, "label"),
                               .input = {.before_asking = check_labelled},
                               .pin = LOCKED_BYTES,
                               .receipt = {.wanted = option(invocation, "json") != NULL}};
    if (import.label)
        TRY(label_check(import.label, MAX_LABEL_SIZE));
    TRY(options_exclude(invocation, "usage", "strict-key-usage"));
    TRY(pin_rule_read(invocation, &import.pin_rule));
    TRY(input_file_read(invocation, invocation->operands[0], &import.input));
    import.key = file_contents_key(&import.input.contents);
    return import.key ? import_key(&import) : import_certificates(&import.input, &import.receipt);
}

const struct verb IMPORT_VERB = {
    .name = "import",
    .operands = {"FILE"},
    .summary = "put an existing key into the TPM, or add a certificate",
    .description =
        "Puts a copy of an RSA or ECDSA key into the TPM, and prints its authorized_keys line. The "
        "format is told from the content: OpenSSH, PKCS #1, SEC1, PKCS #8, PKCS #12 or TSS2, in "
        "PEM or DER, encrypted or not. FILE is left as it is; - is standard input. Few TPMs hold "
        "RSA-3072, which is OpenSSH's default size for RSA.\n"
        "A certificate in the same file comes along, and its keyUsage limits what the key may do, "
        "unless --usage is given. A certificate by itself is paired with its key, and needs no "
        "label and no PIN.",
    .options = {OPTION("label", "NAME", "the key's label in the token"),
                OPTION("passphrase-file", "FILE",
                       "read the passphrase of an encrypted key from FILE"),
                USAGE_OPTION,
                OPTION("strict-key-usage", NULL, "read keyUsage exactly by the table in PKCS #11"),
                PIN_RULE_OPTIONS, PIN_OPTION, TOKEN_OPTION, FIRST_ESCROW_OPTION, JSON_OPTION,
                OPTION("yes", NULL, "replace the key's certificate without asking")},
    .examples = {{"An SSH key", "holdfast import ~/.ssh/id_rsa --label old"},
                 {"A key with its certificates", "holdfast import vpn.p12 --label vpn"},
                 {"The certificate that answers a request", "holdfast import client.crt"}},
    .changes_keys = true,
    .run = run_import,
};
