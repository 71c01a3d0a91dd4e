#include "attest/verdict.h"

#include "cli/json.h"
#include "cli/output.h"
#include "keys/keys.h"
#include "keys/ssh_public_key.h"

static const struct {
    const char *word;
    const char *sentence;
} PIN_RULES[] = {
    [TPM_PIN_NOT_NEEDED] = {"none",
                            "the TPM does not ask for the PIN at each use; this proof cannot "
                            "tell whether a PIN guards the key"},
    [TPM_PIN_EACH_USE] = {"tpm", "the TPM asks for the PIN at each use"},
    [TPM_PIN_WINDOW] = {"window", "the TPM asks for the PIN, which then serves many uses"},
    [TPM_PIN_UNPROVEN] = {"unproven", "unproven: the key has a policy that the request does not "
                                      "explain"},
};

static struct type_name type_of(const struct public_key *key)
{
    return key_type_name(key->type, public_key_bits(key));
}

CK_RV verdict_print(const struct verdict *verdict)
{
    struct fingerprint fingerprint;
    print_line("verdict:     %s", verdict->rejection ? "rejected" : "accepted");
    if (verdict->has_key) {
        TRY(ssh_fingerprint(&verdict->key, &fingerprint));
        print_line("key:         %s (%s)", fingerprint.text, type_of(&verdict->key).text);
    }
    if (verdict->rejection)
        return CKR_OK;
    const struct endorsement *tpm = &verdict->endorsement;
    TRY(ssh_fingerprint(&tpm->key, &fingerprint));
    if (*verdict->escrow_key.text)
        print_line("origin:      born in this TPM, and recoverable with escrow key %s",
                   verdict->escrow_key.text);
    else
        print_line("origin:      born in this TPM, and cannot leave it");
    print_line("PIN:         %s", PIN_RULES[verdict->pin_rule].sentence);
    print_line("TPM:         %s %s %s", tpm->manufacturer, tpm->model, tpm->version);
    print_line("endorsement: %s", fingerprint.text);
    print_line("issuer:      %s", tpm->issuer);
    if (*tpm->expired)
        print_line("expired:     the endorsement certificate, on %s", tpm->expired);
    return CKR_OK;
}

static void print_tpm(struct json *json, const struct endorsement *tpm, const char *fingerprint)
{
    json_begin_object(json, "tpm");
    json_string(json, "manufacturer", tpm->manufacturer);
    json_string(json, "model", tpm->model);
    json_string(json, "version", tpm->version);
    json_string(json, "endorsement_key", fingerprint);
    json_string(json, "issuer", tpm->issuer);
    json_string(json, "expired", *tpm->expired ? tpm->expired : NULL);
    json_end_object(json);
}

CK_RV verdict_print_json(const struct verdict *verdict)
{
    struct fingerprint key;
    struct fingerprint endorsement;
    AUTO(bytes) line = {0};
    if (verdict->has_key)
        TRY(ssh_fingerprint(&verdict->key, &key));
    if (!verdict->rejection) {
        TRY(ssh_fingerprint(&verdict->endorsement.key, &endorsement));
        TRY(ssh_public_line(&verdict->key, NO_BYTES, &line));
    }
    struct json json = {0};
    json_begin_object(&json, NULL);
    json_string(&json, "verdict", verdict->rejection ? "rejected" : "accepted");
    json_string(&json, "reason", verdict->rejection);
    json_string(&json, "fingerprint", verdict->has_key ? key.text : NULL);
    if (!verdict->rejection) {
        json_string(&json, "type", type_of(&verdict->key).text);
        json_text(&json, "public_key", VIEW(line));
        json_flag(&json, "born_in_tpm", !*verdict->escrow_key.text);
        json_string(&json, "escrow_key",
                    *verdict->escrow_key.text ? verdict->escrow_key.text : NULL);
        json_string(&json, "reauthentication", PIN_RULES[verdict->pin_rule].word);
        print_tpm(&json, &verdict->endorsement, endorsement.text);
    }
    json_end_object(&json);
    return CKR_OK;
}
