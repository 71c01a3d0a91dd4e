#include "keys/keygen.h"

#include <stdlib.h>

#include "cli/output.h"
#include "cli/verb.h"
#include "escrow/escrow_key.h"
#include "keys/keys.h"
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

static CK_RV keygen(const struct invocation *invocation)
{
    struct key_order order;
    TRY(read_order(invocation, &order));
    OWNED(token) token = NULL;
    AUTO(bytes) pin = LOCKED_BYTES;
    TRY(token_for_key(invocation, order.type, order.bits, &pin, &token));
    TRY(key_prepare(invocation, token, order.label, NULL, &pin));

    AUTO(object_list) pair = {0};
    PROGRESS("Making an %s key in the TPM", key_type_name(order.type, order.bits).text);
    TRY(key_generate(token, &order, &pair));
    progress_end();
    TRY(key_store(token, order.label, &pair));
    usage_say_impossible(token, pair.items[1], order.usage);
    TRY(escrow_say(token_record(token)));
    return key_print_line(pair.items[0]);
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
        "shows the token's recovery code on standard error.",
    .options = {OPTION("type", "ecdsa-p256|ecdsa-p384|ecdsa-p521|rsa-2048|rsa-3072|rsa-4096",
                       "the kind of key; ecdsa-p256 by default"),
                USAGE_OPTION, PIN_RULE_OPTIONS, PIN_OPTION, TOKEN_OPTION},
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
