#include "cli/files.h"
#include "cli/verb.h"
#include "keys/keys.h"

static CK_RV pubkey(const struct invocation *invocation)
{
    AUTO(found) found = {0};
    TRY(key_find(invocation, invocation->operands[0], &found));
    struct public_key key;
    if (!object_public_key(found.object, &key))
        return FAIL(CKR_NOT_FOUND, "'%s' has no RSA or ECDSA public key", invocation->operands[0]);

    const char *format = option(invocation, "format");
    if (!format || strcmp(format, "ssh") == 0)
        return key_print_line(found.object);
    AUTO(bytes) info = {0};
    TRY(public_key_info(&key, &info));
    if (strcmp(format, "pem") == 0)
        return print_pem("PUBLIC KEY", VIEW(info));
    return print_binary(VIEW(info));
}

const struct verb PUBKEY_VERB = {
    .name = "pubkey",
    .operands = {"LABEL"},
    .summary = "print a key's public half",
    .description = "Prints a key's public half, as an authorized_keys line or as a "
                   "SubjectPublicKeyInfo. It needs neither the PIN nor the TPM.",
    .options = {OPTION("format", "ssh|pem|der", "ssh by default"), TOKEN_OPTION, ID_OPTION},
    .examples = {{"Let the key log in to a server",
                  "holdfast pubkey laptop | ssh server 'cat >> .ssh/authorized_keys'"},
                 {"For OpenSSL", "holdfast pubkey laptop --format pem > laptop.pem"}},
    .run = pubkey,
};
