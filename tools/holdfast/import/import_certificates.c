#include "import/import_certificates.h"

#include "certificates/certificates.h"
#include "cli/output.h"

struct import {
    const struct input_file *input;
    const char *label; /* may be NULL */
    struct receipt *receipt;
    struct token *token;
};

static void import_clear(struct import *import)
{
    if (import->token)
        token_close(import->token);
}

const struct bytes *own_certificate(const struct key_file *file, const struct public_key *key)
{
    for (size_t i = 0; i < file->certificates_size; i++)
        if (certificate_is_for(VIEW(file->certificates[i]), key))
            return &file->certificates[i];
    return NULL;
}

CK_RV add_issuers(struct token *token, const struct key_file *file, const struct bytes *own,
                  const char *label, struct object_list *out)
{
    for (size_t i = 0; i < file->certificates_size; i++)
        if (&file->certificates[i] != own)
            TRY(certificate_alone(token, VIEW(file->certificates[i]), label, true, out));
    return CKR_OK;
}

static const struct bytes *certificate_of(const struct import *import, const struct object *key)
{
    struct public_key numbers;
    return object_public_key(key, &numbers)
               ? own_certificate(&import->input->contents.file, &numbers)
               : NULL;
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
                        import->input->name, import->label);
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
    TRY(tokens_open(import->input->invocation, &tokens));
    size_t matches = 0;
    size_t last = 0;
    for (size_t i = 0; i < tokens.size; i++) {
        bool certified = false;
        TRY(has_certified_key(import, tokens.items[i], &certified));
        matches += certified;
        last = certified ? i : last;
    }
    if (matches != 1)
        return token_choose(import->input->invocation, &import->token);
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
    TRY(certificates_confirm(import->input->invocation, &old));
    TRY(certificate_for_key(import->token, VIEW(*own), key, &fresh));
    TRY(add_issuers(import->token, &import->input->contents.file, own, label.text, &fresh));
    TRY(certificates_replace(import->token, &old, &fresh));
    say("Key '%s' %s the certificate.", label.text,
        old.size == present.size ? "now has" : "already has");
    if (!import->receipt->wanted)
        return CKR_OK;
    return key_print_result(import->receipt, import->token, key, old.size == present.size);
}

static CK_RV store_certificates(struct import *import)
{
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
                    import->input->name, token_label(import->token));

    const struct bytes *first = &import->input->contents.file.certificates[0];
    AUTO(object_list) fresh = {0};
    TRY(certificate_alone(import->token, VIEW(*first), import->label, false, &fresh));
    TRY(add_issuers(import->token, &import->input->contents.file, first, import->label, &fresh));
    if (fresh.size > 0)
        TRY(key_store(import->token, import->label, &fresh));
    say("Token '%s' %s the certificate, with no key for it.", token_label(import->token),
        fresh.size > 0 ? "now has" : "already has");
    return key_print_result(import->receipt, import->token, NULL, fresh.size > 0);
}

CK_RV import_certificates(const struct input_file *input, struct receipt *receipt)
{
    static const char *const KEY_OPTIONS[] = {"always-authenticate", "pin-window", "usage",
                                              "strict-key-usage", "escrow"};
    for (size_t i = 0; i < LENGTH(KEY_OPTIONS); i++)
        if (option(input->invocation, KEY_OPTIONS[i]))
            return FAIL(CKR_USAGE, "--%s is for a key, and %s has none", KEY_OPTIONS[i],
                        input->name);
    AUTO(import) import = {
        .input = input, .label = option(input->invocation, "label"), .receipt = receipt};
    return store_certificates(&import);
}
