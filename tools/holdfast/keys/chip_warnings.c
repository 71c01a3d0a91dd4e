#include "keys/chip_warnings.h"

#include "cli/output.h"
#include "mechanism/table.h"
#include "object/key.h"
#include "tpm/interchange/external_object.h"

/* The chip is asked afresh, since older releases did not record this with the token. */
static void warn_of_window(const struct token_access *access, const struct object *key)
{
    struct tpm_chip chip;
    if (tpm_probe(access->tpm, &chip) == CKR_OK && chip.abilities & TPM_LACKS_POLICY_TICKET)
        say("This TPM cannot keep a PIN window open, so key '%s' will ask for the PIN at each use. "
            "A key made with no --pin-window asks once, until 'holdfast agent lock'.",
            SHOWN(object_bytes(key, CKA_LABEL)));
}

/* OpenSSH prefers rsa-sha2-512, and tries no other hash when that signature fails. */
static void warn_of_rsa_sha512(const struct tpm_chip *chip, const struct object *key)
{
    struct tpm_traits traits;
    if (tpm_public_traits(&key->record.blob.public_area, &traits) != CKR_OK ||
        tpm_has_raw_rsa(chip, &traits) || traits_allow_hash(&traits, chip, HASH_SHA512))
        return;
    say("This TPM cannot sign SHA-512 with key '%s', so ssh will fail with it, and so will git's "
        "SSH signatures. An ECDSA key, which 'holdfast keygen' makes by default, does both.",
        SHOWN(object_bytes(key, CKA_LABEL)));
    struct tpm_access use;
    if (traits_allow_hash(&traits, chip, HASH_SHA256) &&
        tpm_public_access(&key->record.blob.public_area, &use) == CKR_OK && !use.pss_only)
        say("To log in with this key, put 'PubkeyAcceptedAlgorithms -rsa-sha2-512*' in "
            "~/.ssh/config.");
}

void warn_of_chip_limits(const struct token_access *access, const struct object *key)
{
    if (key_pin_window(key) > 0)
        warn_of_window(access, key);
    if (object_number(key, CKA_KEY_TYPE) == CKK_RSA && object_flag(key, CKA_SIGN))
        warn_of_rsa_sha512(&access->token->chip, key);
    failure_forget();
}
