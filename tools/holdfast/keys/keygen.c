#include "keys/keygen.h"

#include <stdlib.h>

#include "cli/output.h"
#include "cli/verb.h"
#include "escrow/escrow_key.h"
#include "escrow/escrowed_keys.h"
#include "keys/chip_warnings.h"
#include "keys/description.h"
#include "keys/usage.h"
#include "object/make.h"

/* The parser has already held --type to its choices. */
static CK_RV read_order(const struct invocation *invocation, struct key_order *out)
{
    const char *type = option(invocation, "type") ? option(invocation, "type") : "ecdsa-p256";
    const bool rsa = type[0] == 'r';
    *out = (struct key_order){
        .label = invocation->operands[0],
        .type = rsa ? CKK_RSA : CKK_EC,
        .bits = strtoul(strpbrk(type, "0123456789"), NULL, 10),
        .usage = usage_default(rsa ? CKK_RSA : CKK_EC),
    };
    if (option(invocation, "usage"))
        TRY(usage_parse(option(invocation, "usage"), out->type, &out->usage));
    TRY(pin_rule_read(invocation, &out->pin_rule));
    return label_check(out->label, MAX_LABEL_SIZE);
}

static CK_RV put_size(const struct key_order *order, struct attributes *template)
{
    if (order->type == CKK_RSA)
        return attributes_put_number(template, CKA_MODULUS_BITS, order->bits);
    const enum curve curve = order->bits == 256   ? CURVE_P256
                             : order->bits == 384 ? CURVE_P384
                                                  : CURVE_P521;
    return attributes_put_bytes(template, CKA_EC_PARAMS, curve_parameters(curve));
}

CK_RV key_generate(struct token *token, const struct key_order *order, struct object_list *pair)
{
    AUTO(attributes) public_template = {0};
    AUTO(attributes) private_template = {0};
    TRY(template_begin(CKO_PUBLIC_KEY, order->label, &public_template));
    TRY(put_size(order, &public_template));
    TRY(usage_put(order->usage, CKO_PUBLIC_KEY, &public_template));
    TRY(template_begin(CKO_PRIVATE_KEY, order->label, &private_template));
    TRY(usage_put(order->usage, CKO_PRIVATE_KEY, &private_template));
    TRY(pin_rule_put(order->pin_rule, &private_template));

    const struct generator generator = {
        order->type == CKK_RSA ? CKM_RSA_PKCS_KEY_PAIR_GEN : CKM_EC_KEY_PAIR_GEN, order->type};
    const struct token_access access = token_access(token);
    OWNED(object) public_key = NULL;
    OWNED(object) private_key = NULL;
    TRY(object_generate_pair(&access, generator, &public_template, &private_template, &public_key,
                             &private_key));
    TRY(object_list_add(pair, public_key));
    return object_list_add(pair, private_key);
}

static CK_RV check_matches(const struct invocation *invocation, struct token *token,
                           const struct key_order *order, const struct object *key)
{
    AUTO(description) found = {0};
    TRY(object_describe(token, key, &found));
    const enum reauthentication wanted = order->pin_rule.window > 0 ? REAUTHENTICATION_AFTER_WINDOW
                                         : order->pin_rule.each_use ? REAUTHENTICATION_BY_TPM
                                                                    : REAUTHENTICATION_NONE;
    const CK_FLAGS usage = order->usage & ~key_impossible_usage(token, key, order->usage);
    const char *difference = NULL;
    if (strcmp(found.type.text, key_type_name(order->type, order->bits).text) != 0)
        difference = "another type";
    else if (found.residence != RESIDENCE_TPM)
        difference = "a copy outside the TPM";
    else if (found.needs_login != token_has_pin(token) || found.reauthentication != wanted ||
             found.pin_window != order->pin_rule.window)
        difference = "another rule for the PIN";
    else if (option(invocation, "usage") &&
             strcmp(usage_words(found.usage).text, usage_words(usage).text) != 0)
        difference = "another usage";
    if (difference)
        return FAIL(CKR_FUNCTION_FAILED,
                    "token '%s' already has a key '%s', but with %s; see 'holdfast list'",
                    token_label(token), order->label, difference);
    const struct token_access access = token_access(token);
    TRY(escrow_check_keys(&access));
    return tpm_check_parent(access.tpm);
}

/* Leaves `*out` NULL if no private key has the label, and fails if one does not fit the order. */
static CK_RV find_matching(const struct invocation *invocation, struct token *token,
                           const struct key_order *order, struct object **out)
{
    AUTO(object_list) keys = {0};
    size_t damaged = 0;
    TRY(objects_of_class(token, CKO_PRIVATE_KEY, &keys, &damaged));
    for (size_t i = 0; i < keys.size; i++) {
        if (view_equal(object_bytes(keys.items[i], CKA_LABEL), view_of_string(order->label))) {
            *out = object_keep(keys.items[i]);
            return check_matches(invocation, token, order, *out);
        }
    }
    if (damaged > 0)
        return FAIL(CKR_STORE_DAMAGED, "a damaged key may be '%s'; see 'holdfast doctor'",
                    order->label);
    return CKR_OK;
}

static CK_RV keygen(const struct invocation *invocation)
{
    struct key_order order;
    TRY(read_order(invocation, &order));
    OWNED(token) token = NULL;
    AUTO(bytes) pin = LOCKED_BYTES;
    AUTO(receipt) receipt = {.wanted = option(invocation, "json") != NULL};
    OWNED(object) present = NULL;
    TRY(token_for_key(invocation, order.type, order.bits, &receipt, &pin, &token));
    if (option(invocation, "if-missing"))
        TRY(find_matching(invocation, token, &order, &present));
    if (present) {
        say("Key '%s' is there already.", order.label);
        return key_print_result(&receipt, token, present, false);
    }
    TRY(key_prepare(invocation, token, order.label, NULL, &pin));

    AUTO(object_list) pair = {0};
    PROGRESS("Making an %s key in the TPM", key_type_name(order.type, order.bits).text);
    TRY(key_generate(token, &order, &pair));
    progress_end();
    TRY(key_store(token, order.label, &pair));
    usage_say_impossible(token, pair.items[1], order.usage);
    const struct token_access access = token_access(token);
    warn_of_chip_limits(&access, pair.items[1]);
    TRY(escrow_say(token_record(token)));
    return key_print_result(&receipt, token, pair.items[1], true);
}

const struct verb KEYGEN_VERB = {
    .name = "keygen",
    .operands = {"NEW-LABEL"},
    .summary = "make a key in the TPM, and print its authorized_keys line",
    .description =
        "Makes a key inside the TPM, and prints its authorized_keys line. The key can never leave, "
        "except to the holder of the token's escrow key, if it has one. Unless --usage restricts "
        "it, the key can sign and decrypt.\n"
        "If there is no token yet, it makes one first: it asks for a new PIN, and "
        "shows the token's recovery code on standard error. That token's keys end with this TPM, "
        "unless --escrow is given.",
    .options = {OPTION("type", "ecdsa-p256|ecdsa-p384|ecdsa-p521|rsa-2048|rsa-3072|rsa-4096",
                       "the kind of key; ecdsa-p256 by default"),
                USAGE_OPTION, PIN_RULE_OPTIONS, PIN_OPTION, TOKEN_OPTION, FIRST_ESCROW_OPTION,
                OPTION("if-missing", NULL, "if such a key is there already, only print it"),
                JSON_OPTION},
    .examples = {{"A key for SSH", "holdfast keygen laptop > ~/.ssh/laptop.pub"},
                 {"A key that asks for the PIN at each signature",
                  "holdfast keygen production --always-authenticate"},
                 {"A key that asks again after a quarter of an hour",
                  "holdfast keygen commits --pin-window 15m"},
                 {"An RSA key, from a script",
                  "holdfast keygen legacy --type rsa-2048 --pin-file pin.txt"}},
    .changes_keys = true,
    .run = keygen,
};
