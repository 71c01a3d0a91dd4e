/* The kinds of work. Pair number N has "N", in ten digits, as its id and as its label. */
#include <stdio.h>
#include <string.h>

#include "driver.h"

#define LENGTH(array) (sizeof(array) / sizeof((array)[0]))

enum {
    NAME_SIZE = 10,
    RSA_KEY = 1000000000,
    REAUTHENTICATING_KEY = RSA_KEY + 1,
    AES_KEY = RSA_KEY + 2,
    HMAC_KEY = RSA_KEY + 3,
    ALTERNATES = 10,
    BULK_SIZE = 16 * 1024,
};

static CK_BBOOL yes = CK_TRUE;
static CK_OBJECT_HANDLE keys[ALTERNATES];

struct name {
    char text[NAME_SIZE + 1];
};

static struct name name_of(uint32_t number)
{
    struct name name;
    snprintf(name.text, sizeof name.text, "%010u", number);
    return name;
}

static CK_OBJECT_HANDLE find(CK_OBJECT_CLASS class, CK_ATTRIBUTE_TYPE by, uint32_t number)
{
    struct name name = name_of(number);
    CK_ATTRIBUTE wanted[] = {{CKA_CLASS, &class, sizeof class}, {by, name.text, NAME_SIZE}};
    CK_OBJECT_HANDLE found[2];
    CK_ULONG length = 0;
    MUST(driver.api->C_FindObjectsInit(driver.session, wanted, LENGTH(wanted)));
    MUST(driver.api->C_FindObjects(driver.session, found, LENGTH(found), &length));
    MUST(driver.api->C_FindObjectsFinal(driver.session));
    MUST(length != 1);
    return found[0];
}

static void sign(CK_MECHANISM_TYPE type, CK_OBJECT_HANDLE key, CK_ULONG size, CK_BBOOL with_pin)
{
    static CK_BYTE message[BULK_SIZE] = {1};
    CK_BYTE signature[256];
    CK_ULONG length = sizeof signature;
    MUST(driver.api->C_SignInit(driver.session, &(CK_MECHANISM){.mechanism = type}, key));
    if (with_pin)
        MUST(driver.api->C_Login(driver.session, CKU_CONTEXT_SPECIFIC, BENCH_PIN));
    MUST(driver.api->C_Sign(driver.session, message, size, signature, &length));
}

static void generate_pair(uint32_t number, CK_BBOOL reauthenticates)
{
    static CK_BYTE p256[] = {6, 8, 0x2a, 0x86, 0x48, 0xce, 0x3d, 3, 1, 7};
    static CK_ULONG bits = 2048;
    struct name name = name_of(number);
    CK_OBJECT_HANDLE handles[2];
    CK_MECHANISM mechanism = {.mechanism = CKM_EC_KEY_PAIR_GEN};
    CK_ATTRIBUTE public_half[] = {{CKA_EC_PARAMS, p256, sizeof p256},
                                  {CKA_TOKEN, &yes, 1},
                                  {CKA_VERIFY, &yes, 1},
                                  {CKA_ID, name.text, NAME_SIZE},
                                  {CKA_LABEL, name.text, NAME_SIZE}};
    CK_ATTRIBUTE private_half[] = {{CKA_TOKEN, &yes, 1},
                                   {CKA_PRIVATE, &yes, 1},
                                   {CKA_SIGN, &yes, 1},
                                   {CKA_ALWAYS_AUTHENTICATE, &reauthenticates, 1},
                                   {CKA_ID, name.text, NAME_SIZE},
                                   {CKA_LABEL, name.text, NAME_SIZE}};
    if (number == RSA_KEY) {
        mechanism.mechanism = CKM_RSA_PKCS_KEY_PAIR_GEN;
        public_half[0] = (CK_ATTRIBUTE){CKA_MODULUS_BITS, &bits, sizeof bits};
    }
    MUST(driver.api->C_GenerateKeyPair(driver.session, &mechanism, public_half, LENGTH(public_half),
                                       private_half, LENGTH(private_half), &handles[0],
                                       &handles[1]));
}

static void generate_secret(uint32_t number, CK_MECHANISM_TYPE type)
{
    static CK_ULONG size = 32;
    struct name name = name_of(number);
    CK_OBJECT_HANDLE handle;
    CK_ATTRIBUTE template[] = {{CKA_TOKEN, &yes, 1},
                               {CKA_SENSITIVE, &yes, 1},
                               {CKA_VALUE_LEN, &size, sizeof size},
                               {CKA_ID, name.text, NAME_SIZE}};
    MUST(driver.api->C_GenerateKey(driver.session, &(CK_MECHANISM){.mechanism = type}, template,
                                   LENGTH(template), &handle));
}

static void nothing(uint32_t round)
{
    (void)round;
}

static void make_token(uint32_t round)
{
    CK_UTF8CHAR label[32];
    (void)round;
    memset(label, ' ', sizeof label);
    label[0] = 'b';
    MUST(driver.api->C_InitToken(driver.slot, BENCH_PIN, label));
    MUST(driver.api->C_OpenSession(driver.slot, CKF_SERIAL_SESSION | CKF_RW_SESSION, NULL, NULL,
                                   &driver.session));
    MUST(driver.api->C_Login(driver.session, CKU_SO, BENCH_PIN));
    MUST(driver.api->C_InitPIN(driver.session, BENCH_PIN));
}

static void add_pair(uint32_t round)
{
    generate_pair(driver.keys + round, CK_FALSE);
}

static void add_other_pairs(uint32_t round)
{
    (void)round;
    generate_pair(RSA_KEY, CK_FALSE);
    generate_pair(REAUTHENTICATING_KEY, CK_TRUE);
}

static void add_secrets(uint32_t round)
{
    (void)round;
    generate_secret(AES_KEY, CKM_AES_KEY_GEN);
    generate_secret(HMAC_KEY, CKM_GENERIC_SECRET_KEY_GEN);
}

static void next_signature(uint32_t round)
{
    (void)round;
    sign(CKM_ECDSA, keys[0], 32, CK_FALSE);
}

static void first_signature(uint32_t round)
{
    driver_log_in();
    keys[0] = find(CKO_PRIVATE_KEY, CKA_ID, driver.keys / 2);
    next_signature(round);
}

static void sign_once(void)
{
    first_signature(0);
}

static void alternate(uint32_t round)
{
    sign(CKM_ECDSA, keys[round % ALTERNATES], 32, CK_FALSE);
}

static void find_alternates(void)
{
    driver_log_in();
    for (uint32_t i = 0; i < ALTERNATES; i++)
        keys[i] = find(CKO_PRIVATE_KEY, CKA_ID, i);
}

/* Each round looks for another key, so that no answer has been given before. */
static void find_by_id(uint32_t round)
{
    find(CKO_PRIVATE_KEY, CKA_ID, round * 7919 % driver.keys);
}

static void find_by_label(uint32_t round)
{
    find(CKO_PRIVATE_KEY, CKA_LABEL, round * 7919 % driver.keys);
}

static void list_all(uint32_t round)
{
    CK_OBJECT_CLASS class = CKO_PUBLIC_KEY;
    CK_OBJECT_HANDLE found = CK_INVALID_HANDLE;
    CK_ULONG length = 0;
    (void)round;
    MUST(driver.api->C_FindObjectsInit(driver.session,
                                       &(CK_ATTRIBUTE){CKA_CLASS, &class, sizeof class}, 1));
    for (uint32_t i = 0; i < driver.keys; i++) {
        CK_BYTE label[NAME_SIZE];
        CK_BYTE point[80];
        CK_ATTRIBUTE shown[] = {{CKA_LABEL, label, sizeof label},
                                {CKA_EC_POINT, point, sizeof point}};
        MUST(driver.api->C_FindObjects(driver.session, &found, 1, &length));
        MUST(length != 1);
        MUST(driver.api->C_GetAttributeValue(driver.session, found, shown, LENGTH(shown)));
    }
    MUST(driver.api->C_FindObjectsFinal(driver.session));
}

static void rsa_signature(uint32_t round)
{
    (void)round;
    sign(CKM_SHA256_RSA_PKCS, keys[0], 32, CK_FALSE);
}

static void reauthenticated_signature(uint32_t round)
{
    (void)round;
    sign(CKM_ECDSA, keys[0], 32, CK_TRUE);
}

static void hmac(uint32_t round)
{
    (void)round;
    sign(CKM_SHA256_HMAC, keys[0], BULK_SIZE, CK_FALSE);
}

static void aes(uint32_t round)
{
    static CK_BYTE data[BULK_SIZE];
    CK_BYTE iv[16] = {(CK_BYTE)round};
    CK_ULONG length = sizeof data;
    MUST(driver.api->C_EncryptInit(driver.session, &(CK_MECHANISM){CKM_AES_CBC, iv, sizeof iv},
                                   keys[0]));
    MUST(driver.api->C_Encrypt(driver.session, data, sizeof data, data, &length));
}

static void warm_up(CK_OBJECT_CLASS class, uint32_t number, step_function step)
{
    driver_log_in();
    keys[0] = find(class, CKA_ID, number);
    step(0);
}

static void ready_rsa(void)
{
    warm_up(CKO_PRIVATE_KEY, RSA_KEY, rsa_signature);
}

static void ready_reauthenticating(void)
{
    warm_up(CKO_PRIVATE_KEY, REAUTHENTICATING_KEY, reauthenticated_signature);
}

static void ready_aes(void)
{
    warm_up(CKO_SECRET_KEY, AES_KEY, aes);
}

static void ready_hmac(void)
{
    warm_up(CKO_SECRET_KEY, HMAC_KEY, hmac);
}

const struct work works[] = {
    {"nothing", NULL, nothing},
    {"make-token", driver_load, make_token},
    {"add-pair", driver_log_in, add_pair},
    {"add-other-pairs", driver_log_in, add_other_pairs},
    {"add-secrets", driver_log_in, add_secrets},
    {"first-signature", NULL, first_signature},
    {"next-signature", sign_once, next_signature},
    {"alternate", find_alternates, alternate},
    {"rsa-signature", ready_rsa, rsa_signature},
    {"reauthenticated-signature", ready_reauthenticating, reauthenticated_signature},
    {"find-by-id", driver_log_in, find_by_id},
    {"find-by-label", driver_log_in, find_by_label},
    {"list", driver_log_in, list_all},
    {"aes", ready_aes, aes},
    {"hmac", ready_hmac, hmac},
    {NULL, NULL, NULL},
};
