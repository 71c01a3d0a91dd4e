/* What the verbs that add a key have in common. */
#include "keys/keys.h"

#include <stdio.h>

#include "cli/output.h"
#include "escrow/escrow_key.h"
#include "escrow/escrowed_keys.h"
#include "keys/key_json.h"
#include "keys/pin_rule.h"
#include "keys/ssh_public_key.h"
#include "object/persist.h"

static const struct {
    CK_KEY_TYPE type;
    uint32_t bits;
    enum tpm_ability ability;
} KEY_TYPES[] = {
    {CKK_EC, 256, TPM_HAS_P256},       {CKK_EC, 384, TPM_HAS_P384},
    {CKK_EC, 521, TPM_HAS_P521},       {CKK_RSA, 1024, TPM_HAS_RSA_1024},
    {CKK_RSA, 2048, TPM_HAS_RSA_2048}, {CKK_RSA, 3072, TPM_HAS_RSA_3072},
    {CKK_RSA, 4096, TPM_HAS_RSA_4096},
};

struct type_name key_type_name(CK_KEY_TYPE type, size_t bits)
{
    const char *family = type == CKK_RSA              ? "rsa-"
                         : type == CKK_EC             ? "ecdsa-p"
                         : type == CKK_AES            ? "aes-"
                         : type == CKK_GENERIC_SECRET ? "secret-"
                         : type == CKK_HKDF           ? "hkdf-"
                                                      : "hmac-";
    struct type_name name;
    snprintf(name.text, sizeof name.text, "%s%zu", family, bits);
    return name;
}

struct type_names chip_key_types(const struct tpm_chip *chip)
{
    struct type_names names = {""};
    for (size_t i = 0; i < LENGTH(KEY_TYPES); i++) {
        const size_t used = strlen(names.text);
        if (chip->abilities & KEY_TYPES[i].ability)
            snprintf(names.text + used, sizeof names.text - used, "%s%s", used ? ", " : "",
                     key_type_name(KEY_TYPES[i].type, KEY_TYPES[i].bits).text);
    }
    return names;
}

CK_RV chip_check_key(const struct tpm_chip *chip, CK_KEY_TYPE type, size_t bits)
{
    for (size_t i = 0; i < LENGTH(KEY_TYPES); i++)
        if (KEY_TYPES[i].type == type && KEY_TYPES[i].bits == bits &&
            (chip->abilities & KEY_TYPES[i].ability))
            return CKR_OK;
    return FAIL(CKR_KEY_SIZE_RANGE, "this TPM cannot hold an %s key; it has %s",
                key_type_name(type, bits).text, chip_key_types(chip).text);
}

static bool goes_with(const struct object *object, const struct public_key *key)
{
    struct public_key its;
    return key && object_number(object, CKA_CLASS) != CKO_PRIVATE_KEY &&
           object_public_key(object, &its) && public_key_equal(&its, key);
}

CK_RV label_check_unused(struct token *token, const char *label, const struct public_key *key)
{
    AUTO(object_list) named = {0};
    TRY(objects_with(token, CKA_LABEL, view_of_string(label), &named));
    for (size_t i = 0; i < named.size; i++)
        if (!goes_with(named.items[i], key))
            return FAIL(
                CKR_FUNCTION_FAILED,
                "token '%s' already has a '%s'; choose another label, or rename or delete it",
                token_label(token), label);
    return CKR_OK;
}

CK_RV template_begin(CK_OBJECT_CLASS class, const char *label, struct attributes *out)
{
    TRY(attributes_put_number(out, CKA_CLASS, class));
    TRY(attributes_put_flag(out, CKA_TOKEN, true));
    return attributes_put_bytes(out, CKA_LABEL, view_of_string(label));
}

CK_RV key_prepare(const struct invocation *invocation, struct token *token, const char *label,
                  const struct public_key *key, struct bytes *pin)
{
    if (pin_rule_option(invocation) && !token_has_pin(token))
        return FAIL(CKR_USAGE,
                    "token '%s' has no PIN for --%s to ask for; 'holdfast pin change' gives it one",
                    token_label(token), pin_rule_option(invocation));
    const struct token_access access = token_access(token);
    TRY(escrow_check_keys(&access));
    TRY(label_check_unused(token, label, key));
    TRY(store_check_writable(invocation->store));
    if (login_state(login_of(token)) == LOGIN_USER)
        return CKR_OK;
    return token_unlock_keeping_pin(invocation, token, pin);
}

static CK_RV key_line(const struct object *key, struct bytes *out)
{
    const struct view label = object_bytes(key, CKA_LABEL);
    struct public_key numbers;
    if (!object_public_key(key, &numbers))
        return FAIL(CKR_NOT_FOUND, "'%s' has no RSA or ECDSA public key", SHOWN(label));
    return ssh_public_line(&numbers, label, out);
}

CK_RV key_print_line(const struct object *key)
{
    AUTO(bytes) line = {0};
    TRY(key_line(key, &line));
    print_line("%.*s", (int)line.size, (const char *)line.data);
    return CKR_OK;
}

CK_RV key_print_result(struct receipt *receipt, struct token *token, const struct object *key,
                       bool created)
{
    AUTO(bytes) line = {0};
    if (!receipt->wanted)
        return key ? key_print_line(key) : CKR_OK;
    TRY(receipt_add_token(receipt, token, created));
    if (!key) {
        json_string(&receipt->json, "public_key", NULL);
        json_string(&receipt->json, "key", NULL);
        return CKR_OK;
    }
    TRY(key_line(key, &line));
    json_text(&receipt->json, "public_key", VIEW(line));
    return object_write_json(&receipt->json, "key", token, key);
}

CK_RV key_store(struct token *token, const char *label, const struct object_list *objects)
{
    const struct token_access access = token_access(token);
    AUTO(store_lock) lock = {0};
    TRY(token_lock_store(token, &lock, NULL));
    struct public_key key;
    const bool is_pair = object_number(objects->items[0], CKA_CLASS) == CKO_PRIVATE_KEY &&
                         object_public_key(objects->items[0], &key);
    TRY(label_check_unused(token, label, is_pair ? &key : NULL));
    return objects_insert(&access, objects->items, objects->size);
}

static CK_RV make_first(const struct invocation *invocation, CK_KEY_TYPE type, size_t bits,
                        struct receipt *receipt, struct bytes *pin, struct token **out)
{
    /* A key that the chip lacks should leave no token behind. Every PC's TPM has P-256. */
    if (type != CKK_EC || bits != 256) {
        struct tpm_chip chip;
        TRY(chip_for_new_token(&chip));
        TRY(chip_check_key(&chip, type, bits));
    }
    const char *label = option(invocation, "token");
    say("There is no token yet, so this makes one. Its PIN will guard all the keys in it.");
    if (!option(invocation, "escrow"))
        say("Its keys end with this TPM: no backup brings them through a cleared TPM or a new "
            "mainboard. Keys that must outlive it need a token that is made with --escrow.");
    return token_make(invocation, label ? label : DEFAULT_TOKEN_LABEL, receipt, pin, out);
}

CK_RV token_for_key(const struct invocation *invocation, CK_KEY_TYPE type, size_t bits,
                    struct receipt *receipt, struct bytes *pin, struct token **out)
{
    AUTO(ids) slots = {0};
    OWNED(token) token = NULL;
    TRY(store_slots(invocation->store, &slots));
    TRY(slots.size > 0 ? token_choose(invocation, &token)
                       : make_first(invocation, type, bits, receipt, pin, &token));
    if (slots.size > 0 && option(invocation, "escrow"))
        TRY(escrow_key_check_same(option(invocation, "escrow"), token_record(token)));
    TRY(chip_check_key(&token_record(token)->chip, type, bits));
    *out = TAKE(token);
    return CKR_OK;
}
