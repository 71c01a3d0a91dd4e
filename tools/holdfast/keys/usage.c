#include "keys/usage.h"

#include <stdio.h>
#include <strings.h>

#include "cli/output.h"
#include "tpm/public_area.h"

#define SIGNING (CKF_SIGN | CKF_SIGN_RECOVER)
#define RSA_USAGE (SIGNING | CKF_DECRYPT | CKF_UNWRAP | CKF_DECAPSULATE)
#define EC_USAGE (CKF_SIGN | CKF_DERIVE | CKF_DECAPSULATE)
#define MAC_USAGE (CKF_SIGN | CKF_VERIFY)
#define AES_USAGE (MAC_USAGE | CKF_ENCRYPT | CKF_DECRYPT | CKF_WRAP | CKF_UNWRAP)

static const struct {
    CK_FLAGS use;
    CK_ATTRIBUTE_TYPE flag;
    CK_ATTRIBUTE_TYPE public_flag;
} FLAGS[] = {
    {CKF_SIGN, CKA_SIGN, CKA_VERIFY},
    {CKF_SIGN_RECOVER, CKA_SIGN_RECOVER, CKA_VERIFY_RECOVER},
    {CKF_DECRYPT, CKA_DECRYPT, CKA_ENCRYPT},
    {CKF_DERIVE, CKA_DERIVE, CKA_DERIVE},
    {CKF_UNWRAP, CKA_UNWRAP, CKA_WRAP},
    {CKF_DECAPSULATE, CKA_DECAPSULATE, CKA_ENCAPSULATE},
    /* Of the keys that hold a secret, only secret keys have these. */
    {.use = CKF_VERIFY, .flag = CKA_VERIFY},
    {.use = CKF_ENCRYPT, .flag = CKA_ENCRYPT},
    {.use = CKF_WRAP, .flag = CKA_WRAP},
};

static const struct {
    const char *word;
    CK_FLAGS usage;
} WORDS[] = {
    {"sign", SIGNING},        {"verify", CKF_VERIFY},           {"encrypt", CKF_ENCRYPT},
    {"decrypt", CKF_DECRYPT}, {"derive", CKF_DERIVE},           {"wrap", CKF_WRAP},
    {"unwrap", CKF_UNWRAP},   {"decapsulate", CKF_DECAPSULATE},
};

static CK_FLAGS usage_of_type(CK_KEY_TYPE type)
{
    return type == CKK_RSA   ? RSA_USAGE
           : type == CKK_EC  ? EC_USAGE
           : type == CKK_AES ? AES_USAGE
                             : MAC_USAGE | CKF_DERIVE;
}

CK_FLAGS usage_default(CK_KEY_TYPE type)
{
    return usage_of_type(type) & (SIGNING | CKF_DECRYPT | CKF_DERIVE);
}

static CK_FLAGS usage_of_word(const char *word, size_t size)
{
    for (size_t i = 0; i < LENGTH(WORDS); i++)
        if (strlen(WORDS[i].word) == size && strncasecmp(WORDS[i].word, word, size) == 0)
            return WORDS[i].usage;
    return 0;
}

CK_RV usage_parse(const char *words, CK_KEY_TYPE type, CK_FLAGS *out)
{
    const CK_FLAGS possible = usage_of_type(type);
    CK_FLAGS usage = 0;
    const char *word = words + strspn(words, ", ");
    do {
        const size_t size = strcspn(word, ", ");
        const CK_FLAGS named = usage_of_word(word, size) & possible;
        if (!named)
            return FAIL(CKR_USAGE, "the uses of an %s key are %s, not '%.*s'%s",
                        type == CKK_RSA ? "RSA" : "EC", usage_words(possible).text, (int)size, word,
                        usage_of_word(word, size) & (CKF_ENCRYPT | CKF_DECRYPT) && type == CKK_EC
                            ? "; it needs derive to decrypt"
                            : "");
        usage |= named;
        word += size + strspn(word + size, ", ");
    } while (*word);
    *out = usage;
    return CKR_OK;
}

CK_RV usage_put(CK_FLAGS usage, CK_OBJECT_CLASS class, struct attributes *template)
{
    for (size_t i = 0; i < LENGTH(FLAGS) && FLAGS[i].public_flag; i++)
        TRY(attributes_put_flag(template,
                                class == CKO_PUBLIC_KEY ? FLAGS[i].public_flag : FLAGS[i].flag,
                                (usage & FLAGS[i].use) != 0));
    return CKR_OK;
}

static CK_FLAGS possible_usage(const struct token *token, const struct object *key)
{
    const CK_KEY_TYPE type = object_number(key, CKA_KEY_TYPE);
    struct tpm_traits traits;
    if (object_number(key, CKA_CLASS) != CKO_PRIVATE_KEY ||
        tpm_public_traits(&key->record.blob.public_area, &traits) != CKR_OK)
        return usage_of_type(type);
    const struct tpm_chip *chip = &token_record(token)->chip;
    if (!traits.decrypts || (type == CKK_EC && !(chip->abilities & TPM_HAS_ECDH)))
        return CKF_SIGN;
    /* To the TPM, an RSA signature that the host has padded is a decryption. */
    const bool signs = traits.signs || (type == CKK_RSA && tpm_has_raw_rsa(chip, &traits));
    return signs ? usage_of_type(type) : usage_of_type(type) & ~SIGNING;
}

CK_FLAGS key_usage(const struct token *token, const struct object *key)
{
    CK_FLAGS allowed = 0;
    for (size_t i = 0; i < LENGTH(FLAGS); i++)
        if (object_flag(key, FLAGS[i].flag))
            allowed |= FLAGS[i].use;
    return allowed & possible_usage(token, key);
}

CK_FLAGS key_impossible_usage(const struct token *token, const struct object *key, CK_FLAGS wanted)
{
    return wanted & usage_of_type(object_number(key, CKA_KEY_TYPE)) & ~possible_usage(token, key) &
           ~CKF_SIGN_RECOVER;
}

const char *usage_next_word(CK_FLAGS *usage)
{
    /* A key that can only sign with recovery is of no use to those who look for "sign". */
    *usage &= ~CKF_SIGN_RECOVER;
    for (size_t i = 0; i < LENGTH(WORDS); i++) {
        if (*usage & WORDS[i].usage) {
            *usage &= ~WORDS[i].usage;
            return WORDS[i].word;
        }
    }
    return NULL;
}

struct usage_words usage_words(CK_FLAGS usage)
{
    struct usage_words words = {"none"};
    size_t used = 0;
    for (const char *word; (word = usage_next_word(&usage)); used = strlen(words.text))
        snprintf(words.text + used, sizeof words.text - used, "%s%s", used ? "," : "", word);
    return words;
}

void usage_say_impossible(const struct token *token, const struct object *key, CK_FLAGS wanted)
{
    const CK_FLAGS impossible = key_impossible_usage(token, key, wanted);
    if (!impossible)
        return;
    say("The TPM cannot %s with this key.", usage_words(impossible).text);
    if (token_record(token)->chip.abilities & TPM_LACKS_DUAL_USE)
        say("On this chip a key has one use. One that is made or imported with '--usage %s' has "
            "the other.",
            usage_words(impossible).text);
}
