/* Where secrets must not be found: on the bus, in the store, and in a logged-in process. */
#include <fcntl.h>
#include <glob.h>
#include <inttypes.h>
#include <openssl/core_names.h>
#include <openssl/ec.h>
#include <openssl/rsa.h>
#include <signal.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/text.h"
#include "security/secrets.h"
#include "support/support.h"
#include "support/wrap.h"
#include "tcti/tap.h"
#include "tpm/session_crypto.h"

#define NEW_PIN "the-new-user-pin"
#define NEW_SO_PIN "the-new-officer-pin"

enum {
    SAMPLE_SIZE = 12,            /* of a secret: part of one is a leak too */
    LARGEST_MAPPING = 128 << 20, /* beyond it are only a sanitizer's reservations */
};

static struct {
    const char *name;
    uint8_t sample[SAMPLE_SIZE];
} watched[64];
static size_t watching;

/* From the end, since an allocator writes over the start of what is freed. */
static void watch(const char *name, struct view secret)
{
    assert_true(watching < LENGTH(watched) && secret.size >= SAMPLE_SIZE);
    watched[watching].name = name;
    view_copy(watched[watching++].sample, view_after(secret, secret.size - SAMPLE_SIZE));
}

static void watch_number(EVP_PKEY *key, const char *name)
{
    BIGNUM *number = NULL;
    struct chunk bytes = {0};
    assert_true(EVP_PKEY_get_bn_param(key, name, &number));
    bytes.size = (size_t)BN_bn2bin(number, bytes.data);
    BN_free(number);
    watch(name, VIEW(bytes));
}

static bool holds(struct view place, struct view wanted)
{
    return place.size > 0 && memmem(place.data, place.size, wanted.data, wanted.size);
}

static void assert_none_in(const char *what, struct view place)
{
    for (size_t i = 0; i < watching; i++) {
        char hex[2 * SAMPLE_SIZE + 1];
        text_hex(ARRAY_VIEW(watched[i].sample), hex);
        if (holds(place, ARRAY_VIEW(watched[i].sample)) || holds(place, view_of_string(hex)))
            fail_msg("%s is in %s", watched[i].name, what);
    }
}

static void append_from(int file, off_t start, size_t size, struct bytes *out)
{
    const size_t before = out->size;
    assert_ok(bytes_resize(out, before + size));
    const ssize_t got = pread(file, out->data + before, size, start);
    assert_ok(bytes_resize(out, before + (got > 0 ? (size_t)got : 0)));
}

static void append_store(struct bytes *out)
{
    glob_t files;
    assert_int_equal(glob(scratch_path("store/*"), 0, NULL, &files), 0);
    for (size_t i = 0; i < files.gl_pathc; i++) {
        const int file = open(files.gl_pathv[i], O_RDONLY | O_CLOEXEC);
        assert_true(file >= 0);
        append_from(file, 0, (size_t)lseek(file, 0, SEEK_END), out);
        close(file);
    }
    globfree(&files);
}

static struct secrets watch_what_opens_the_guard(const char *pin, const char *so_pin)
{
    const struct token_record token = stored_token();
    const struct secrets secrets = secrets_of(&token, pin, so_pin);
    watch("the PIN's auth value", VIEW(secrets.pin));
    watch("the SO PIN's auth value", VIEW(secrets.so_pin));
    watch("the SO's secret", VIEW(secrets.so_secret));
    watch("the root secret", VIEW(secrets.root));
    watch("the admin secret", VIEW(secrets.admin));
    return secrets;
}

static void watch_auth_of(const char *label)
{
    const struct held_key key = hold_key(label, USER_PIN);
    watch("a key's auth value", VIEW(key.auth));
}

static void use_private_keys(void)
{
    EVP_PKEY *keys[] = {EVP_EC_gen("P-256"), EVP_RSA_gen(2048)};
    watch_number(keys[0], OSSL_PKEY_PARAM_PRIV_KEY);
    watch_number(keys[1], OSSL_PKEY_PARAM_RSA_D);
    watch_number(keys[1], OSSL_PKEY_PARAM_RSA_FACTOR1);
    watch_number(keys[1], OSSL_PKEY_PARAM_RSA_FACTOR2);
    for (size_t i = 0; i < 2 * LENGTH(keys); i++) {
        const char label[] = {(char)('a' + i), '\0'};
        assert_key_signs(fixture.session,
                         new_private_key_from(fixture.session, keys[i / 2],
                                              TEMPLATE(YES(CKA_TOKEN), TEXT(CKA_LABEL, label),
                                                       FLAG(CKA_EXTRACTABLE, i % 2 == 1))));
        watch_auth_of(label);
    }
    EVP_PKEY_free(keys[0]);
    EVP_PKEY_free(keys[1]);
    assert_ok(module_signs("guarded", USER_PIN));
    watch_auth_of("guarded");
}

static void use_secret_keys(void)
{
    const struct view given = view_of_string("a value that the caller has given");
    const struct view message = view_of_string("what the caller wants kept quiet");
    const CK_SESSION_HANDLE session = fixture.session;
    const CK_OBJECT_HANDLE made = new_aes_key(
        session, 32, TEMPLATE(YES(CKA_TOKEN), YES(CKA_EXTRACTABLE), TEXT(CKA_LABEL, "made")));
    const CK_OBJECT_HANDLE aes_keys[] = {
        made, new_secret_key(session, CKK_AES, view_after(given, 1), TEMPLATE(YES(CKA_TOKEN)))};
    for (size_t i = 0; i < LENGTH(aes_keys); i++) {
        struct chunk text = chunk_of(message);
        assert_ok(C_EncryptInit(session, MECHANISM(CKM_AES_ECB), aes_keys[i]));
        assert_ok(C_Encrypt(session, text.data, text.size, text.data, &text.size));
        assert_ok(C_DecryptInit(session, MECHANISM(CKM_AES_ECB), aes_keys[i]));
        assert_ok(C_Decrypt(session, text.data, text.size, text.data, &text.size));
    }
    for (int hidden = 0; hidden < 2; hidden++)
        sign_with(session, MECHANISM(CKM_SHA256_HMAC),
                  new_secret_key(session, CKK_GENERIC_SECRET, given,
                                 TEMPLATE(YES(CKA_TOKEN), FLAG(CKA_PRIVATE, hidden == 1))),
                  message);
    const struct chunk generated = get_bytes(session, made, CKA_VALUE);
    watch("a generated key", VIEW(generated));
    watch("an imported key", given);
    watch("a plaintext", message);
    watch_auth_of("made");
}

static void change_the_pins(void)
{
    assert_ok(C_SetPIN(fixture.session, PIN(USER_PIN), PIN(NEW_PIN)));
    assert_ok(C_Logout(fixture.session));
    assert_ok(C_Login(fixture.session, CKU_SO, PIN(SO_PIN)));
    assert_ok(C_InitPIN(fixture.session, PIN(NEW_PIN)));
    assert_ok(C_SetPIN(fixture.session, PIN(SO_PIN), PIN(NEW_SO_PIN)));
}

/* The record of the traffic starts before the token is made. */
static void no_secret_crosses_the_bus_or_reaches_the_store(UNUSED void **state)
{
    static const char *const pins[] = {USER_PIN, SO_PIN, NEW_PIN, NEW_SO_PIN};
    AUTO(bytes) store = {0};
    watching = 0;
    for (size_t i = 0; i < LENGTH(pins); i++)
        watch(pins[i], view_of_string(pins[i]));
    const struct secrets secrets = watch_what_opens_the_guard(USER_PIN, SO_PIN);
    watch("the token key", VIEW(secrets.token_key));
    use_private_keys();
    use_secret_keys();
    const struct held_key key = hold_key("guarded", USER_PIN);
    append_store(&store);
    change_the_pins();
    watch_what_opens_the_guard(NEW_PIN, NEW_SO_PIN);
    append_store(&store);

    /* What is not secret is found in both. */
    assert_true(holds(tap_traffic(), VIEW(key.blob.public_area)));
    assert_true(holds(VIEW(store), view_of_string("guarded")));
    assert_none_in("the TPM's traffic", tap_traffic());
    assert_none_in("the store", VIEW(store));
}

static void watch_chaining_values(struct view key, struct view message)
{
    static const size_t ends[] = {1008, 1024, 2016, 2048};
    uint8_t chained[2048];
    int size = 0;
    EVP_CIPHER_CTX *cbc = EVP_CIPHER_CTX_new();
    assert_true(EVP_EncryptInit(cbc, EVP_aes_128_cbc(), key.data, (uint8_t[AES_BLOCK]){0}));
    assert_true(EVP_EncryptUpdate(cbc, chained, &size, message.data, sizeof chained));
    EVP_CIPHER_CTX_free(cbc);
    for (size_t i = 0; i < LENGTH(ends); i++)
        watch("a chaining value", view_of(chained + ends[i] - AES_BLOCK, AES_BLOCK));
}

/* A session encrypts the data of an AES command, but neither the IV before it nor the one after. */
static void refusing_a_cmac_does_not_show_the_right_one_on_the_bus(UNUSED void **state)
{
    const struct view key = view_of_string("a key of 16 byte");
    uint8_t message[2500] = {1};
    uint8_t wrong[AES_BLOCK] = {0};
    struct chunk right = {0};
    assert_non_null(EVP_Q_mac(NULL, "CMAC", NULL, "AES-128-CBC", NULL, key.data, key.size, message,
                              sizeof message, right.data, sizeof right.data, &right.size));
    watching = 0;
    watch("the right CMAC", VIEW(right));
    watch_chaining_values(key, ARRAY_VIEW(message));

    const CK_OBJECT_HANDLE handle = new_secret_key(fixture.session, CKK_AES, key, NO_TEMPLATE);
    assert_ok(C_VerifyInit(fixture.session, MECHANISM(CKM_AES_CMAC), handle));
    assert_rv(C_Verify(fixture.session, message, sizeof message, wrong, sizeof wrong),
              CKR_SIGNATURE_INVALID);
    assert_true(tap_count_of(TPM2_CC_EncryptDecrypt2) > 0);
    assert_none_in("the TPM's traffic", tap_traffic());
}

/* All that a process has written to. */
static void read_memory(pid_t process, struct bytes *out)
{
    char text[PATH_MAX];
    snprintf(text, sizeof text, "/proc/%d/mem", process);
    const int memory = open(text, O_RDONLY | O_CLOEXEC);
    snprintf(text, sizeof text, "/proc/%d/maps", process);
    FILE *maps = fopen(text, "re");
    assert_true(memory >= 0 && maps);
    while (fgets(text, sizeof text, maps)) {
        char *rest = text;
        const uintmax_t start = strtoumax(rest, &rest, 16);
        const uintmax_t end = strtoumax(rest + 1, &rest, 16);
        if (strncmp(rest, " rw", 3) == 0 && end - start <= LARGEST_MAPPING)
            append_from(memory, (off_t)start, (size_t)(end - start), out);
    }
    fclose(maps);
    close(memory);
}

static int key_log = -1;

/* An agent writes down each salted session as it starts, and keeps no copy by doing so. */
WRAP(CK_RV, session_derive_key, struct tpm_session *session, const struct digest *salt)
{
    const CK_RV rv = real_session_derive_key(session, salt);
    if (key_log >= 0) {
        assert_int_equal(write(key_log, session, sizeof *session), sizeof *session);
        assert_int_equal(write(key_log, salt, sizeof *salt), sizeof *salt);
    }
    return rv;
}

/* Its PIN comes from a file, so that it has the only copy, and can wipe it. */
static int act_as_an_agent(const char *pin_file, const char *key_file, const char *last_step)
{
    char pin[64] = {0};
    const int file = open(pin_file, O_RDONLY | O_CLOEXEC);
    assert_true(file >= 0 && read(file, pin, sizeof pin - 1) > 0);
    close(file);
    key_log = open(key_file, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, S_IRUSR | S_IWUSR);
    assert_ok(C_Initialize(NULL));
    assert_ok(C_GetSlotList(CK_TRUE, &fixture.slot, &(CK_ULONG){1}));
    fixture.session = fixture_open_session(CKF_RW_SESSION);
    assert_ok(C_Login(fixture.session, CKU_USER, PIN(pin)));
    if (strcmp(last_step, "prove") == 0)
        assert_ok(module_starts_signing("guarded", pin));
    if (strcmp(last_step, "sign") == 0)
        assert_ok(module_signs("guarded", pin));
    if (strcmp(last_step, "log out") == 0) {
        /* The second proof keeps the PIN's auth value, in a session that is not used again. */
        const CK_SESSION_HANDLE first = fixture.session;
        assert_ok(module_starts_signing("guarded", pin));
        fixture.session = fixture_open_session(0);
        assert_ok(module_starts_signing("guarded", pin));
        assert_ok(C_Logout(first));
        assert_ok(C_Login(first, CKU_USER, PIN(pin)));
    }
    if (strcmp(last_step, "change") == 0)
        assert_ok(C_SetPIN(fixture.session, PIN(pin), PIN(pin)));
    if (strcmp(last_step, "make") == 0)
        make_key("made", false);
    if (strcmp(last_step, "reset") == 0) {
        assert_ok(C_Logout(fixture.session));
        assert_ok(C_Login(fixture.session, CKU_SO, PIN(SO_PIN)));
        assert_ok(C_InitPIN(fixture.session, PIN(pin)));
    }
    wipe(pin, sizeof pin);
    return raise(SIGSTOP);
}

static void set_pin_for_agents(char *pin, size_t capacity)
{
    snprintf(pin, capacity, "a PIN that no program has built in: %d", getpid());
    assert_ok(C_SetPIN(fixture.session, PIN(USER_PIN), PIN(pin)));
    FILE *file = fopen(scratch_path("pin"), "we");
    assert_non_null(file);
    fputs(pin, file);
    fclose(file);
    fixture_reload();
}

static void read_an_agents_memory(const char *last_step, struct bytes *out)
{
    int status = 0;
    const pid_t agent = child_start(
        COMMAND("/proc/self/exe", scratch_path("pin"), scratch_path("keys"), last_step));
    assert_int_equal(waitpid(agent, &status, WUNTRACED), agent);
    assert_true(WIFSTOPPED(status));
    read_memory(agent, out);
    child_stop(agent, SIGKILL);
    direct_flush();
}

static void a_logged_in_process_keeps_nothing_that_opens_the_guard(UNUSED void **state)
{
    static const char *const last_steps[] = {"login", "prove", "sign", "change", "log out"};
    char pin[64];
    set_pin_for_agents(pin, sizeof pin);
    watching = 0;
    watch("the PIN", view_of_string(pin));
    const struct secrets secrets = watch_what_opens_the_guard(pin, SO_PIN);

    for (size_t i = 0; i < LENGTH(last_steps); i++) {
        AUTO(bytes) memory = {0};
        read_an_agents_memory(last_steps[i], &memory);
        assert_true(holds(VIEW(memory), VIEW(secrets.token_key)));
        assert_none_in(last_steps[i], VIEW(memory));
    }
}

/*
 * With the key or the salt of such a session, a recording of the bus would give the root secret, or
 * test guesses at the PIN with no TPM to count them. Only the policy session of a proof is kept,
 * which is the third to start, and in which neither crosses.
 */
static void a_session_that_carried_a_secret_leaves_no_key(UNUSED void **state)
{
    static const char *const last_steps[] = {"login", "prove", "sign", "change", "make", "reset"};
    char pin[64];
    set_pin_for_agents(pin, sizeof pin);
    for (size_t i = 0; i < LENGTH(last_steps); i++) {
        AUTO(bytes) memory = {0};
        struct tpm_session session;
        struct digest salt;
        const bool has_proof =
            strcmp(last_steps[i], "prove") == 0 || strcmp(last_steps[i], "sign") == 0;
        read_an_agents_memory(last_steps[i], &memory);
        FILE *keys = fopen(scratch_path("keys"), "re");
        assert_non_null(keys);
        size_t started = 0;
        watching = 0;
        while (fread(&session, sizeof session, 1, keys) && fread(&salt, sizeof salt, 1, keys)) {
            watch("a session's salt", VIEW(salt));
            if (++started == 3 && has_proof)
                assert_int_equal(session.handle >> TPM2_HR_SHIFT, TPM2_HT_POLICY_SESSION);
            else
                watch("a session's key", ARRAY_VIEW(session.key.data));
            if (started == 3 && strcmp(last_steps[i], "prove") == 0)
                assert_true(holds(VIEW(memory), ARRAY_VIEW(session.key.data)));
        }
        fclose(keys);
        assert_true(started >= 2);
        assert_none_in(last_steps[i], VIEW(memory));
    }
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        INDEX_TEST(no_secret_crosses_the_bus_or_reaches_the_store),
        FALLBACK_TEST(no_secret_crosses_the_bus_or_reaches_the_store),
        INDEX_TEST(refusing_a_cmac_does_not_show_the_right_one_on_the_bus),
        INDEX_TEST(a_session_that_carried_a_secret_leaves_no_key),
        FALLBACK_TEST(a_session_that_carried_a_secret_leaves_no_key),
        INDEX_TEST(a_logged_in_process_keeps_nothing_that_opens_the_guard),
        FALLBACK_TEST(a_logged_in_process_keeps_nothing_that_opens_the_guard),
    };
    return argc == 4 ? act_as_an_agent(argv[1], argv[2], argv[3])
                     : cmocka_run_group_tests(tests, NULL, NULL);
}
