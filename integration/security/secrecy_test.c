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
#include "tcti/tap.h"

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

/* Its PIN comes from a file, so that it has the only copy, and can wipe it. */
static int act_as_an_agent(const char *pin_file, const char *last_step)
{
    char pin[64] = {0};
    const int file = open(pin_file, O_RDONLY | O_CLOEXEC);
    assert_true(file >= 0 && read(file, pin, sizeof pin - 1) > 0);
    close(file);
    assert_ok(C_Initialize(NULL));
    assert_ok(C_GetSlotList(CK_TRUE, &fixture.slot, &(CK_ULONG){1}));
    fixture.session = fixture_open_session(CKF_RW_SESSION);
    assert_ok(C_Login(fixture.session, CKU_USER, PIN(pin)));
    if (strcmp(last_step, "sign") == 0)
        assert_ok(module_signs("guarded", pin));
    if (strcmp(last_step, "change") == 0)
        assert_ok(C_SetPIN(fixture.session, PIN(pin), PIN(pin)));
    wipe(pin, sizeof pin);
    return raise(SIGSTOP);
}

static void a_logged_in_process_keeps_nothing_that_opens_the_guard(UNUSED void **state)
{
    static const char *const last_steps[] = {"login", "sign", "change"};
    char pin[64];
    snprintf(pin, sizeof pin, "a PIN that no program has built in: %d", getpid());
    assert_ok(C_SetPIN(fixture.session, PIN(USER_PIN), PIN(pin)));
    FILE *file = fopen(scratch_path("pin"), "we");
    assert_non_null(file);
    fputs(pin, file);
    fclose(file);
    fixture_reload();
    watching = 0;
    watch("the PIN", view_of_string(pin));
    const struct secrets secrets = watch_what_opens_the_guard(pin, SO_PIN);

    for (size_t i = 0; i < LENGTH(last_steps); i++) {
        AUTO(bytes) memory = {0};
        int status = 0;
        const pid_t agent =
            child_start(COMMAND("/proc/self/exe", scratch_path("pin"), last_steps[i]));
        assert_int_equal(waitpid(agent, &status, WUNTRACED), agent);
        assert_true(WIFSTOPPED(status));
        read_memory(agent, &memory);
        child_stop(agent, SIGKILL);
        direct_flush();
        assert_true(holds(VIEW(memory), VIEW(secrets.token_key)));
        assert_none_in(last_steps[i], VIEW(memory));
    }
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        INDEX_TEST(no_secret_crosses_the_bus_or_reaches_the_store),
        FALLBACK_TEST(no_secret_crosses_the_bus_or_reaches_the_store),
        INDEX_TEST(a_logged_in_process_keeps_nothing_that_opens_the_guard),
        FALLBACK_TEST(a_logged_in_process_keeps_nothing_that_opens_the_guard),
    };
    return argc == 3 ? act_as_an_agent(argv[1], argv[2])
                     : cmocka_run_group_tests(tests, NULL, NULL);
}
