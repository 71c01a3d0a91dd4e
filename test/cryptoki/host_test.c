/* What programs do to a module that they have loaded. */
#include "cryptoki/scenes.h"

#include <dirent.h>
#include <dlfcn.h>
#include <fcntl.h>
#include <openssl/crypto.h>
#include <stdio.h>
#include <sys/auxv.h>
#include <sys/stat.h>
#include <tss2/tss2_tpm2_types.h>
#include <unistd.h>

#include "prompt/prompt.h"
#include "store/store.h"

enum {
    NOBODY = 65534,
    NOT_SETUID = 77,
};

static CK_OBJECT_HANDLE the_key(void)
{
    return only_match(fixture.session, TEMPLATE(NUMBER(CKA_CLASS, CKO_PRIVATE_KEY)));
}

static int setup_key(void **state)
{
    setup_logged_in(state);
    new_ec_pair(fixture.session, P256_PARAMS, TEMPLATE(YES(CKA_TOKEN)));
    assert_key_signs(fixture.session, the_key());
    return 0;
}

#define KEY_TEST(test) cmocka_unit_test_setup_teardown(test, setup_key, teardown_module)

static void start_afresh_and_sign(void)
{
    const CK_SESSION_HANDLE inherited = fixture.session;
    assert_rv(C_Logout(inherited), CKR_CRYPTOKI_NOT_INITIALIZED);
    assert_ok(C_Initialize(NULL));
    fixture.session = fixture_open_session(CKF_RW_SESSION);
    assert_rv(C_Logout(inherited), CKR_SESSION_HANDLE_INVALID);
    assert_int_equal(state_of(fixture.session), CKS_RW_PUBLIC_SESSION);
    fixture_login();
    assert_key_signs(fixture.session, the_key());
    new_note(fixture.session, "from the child", true, false);
    assert_ok(C_Finalize(NULL));
}

static void a_child_initialises_again_and_leaves_its_parent_alone(UNUSED void **state)
{
    const CK_OBJECT_HANDLE public_key =
        only_match(fixture.session, TEMPLATE(NUMBER(CKA_CLASS, CKO_PUBLIC_KEY)));
    assert_ok(C_SignInit(fixture.session, ECDSA, the_key()));
    const size_t loaded = simulator_count_handles(TPM2_HT_TRANSIENT);
    in_child(start_afresh_and_sign);
    assert_int_equal(simulator_count_handles(TPM2_HT_TRANSIENT), loaded);
    assert_ok(finish_signing(fixture.session, public_key));
    assert_int_equal(count_labelled(fixture.session, "from the child"), 1);
}

enum {
    FIRST_OWN_DESCRIPTOR = 3,
    LAST_OWN_DESCRIPTOR = 40,
};

static void become_a_daemon(void)
{
    closefrom(FIRST_OWN_DESCRIPTOR);
    for (int descriptor = FIRST_OWN_DESCRIPTOR; descriptor <= LAST_OWN_DESCRIPTOR; descriptor++)
        assert_int_equal(open("/dev/null", O_RDONLY), descriptor);
    assert_rv(C_Finalize(NULL), CKR_CRYPTOKI_NOT_INITIALIZED);
    start_afresh_and_sign();
    for (int descriptor = FIRST_OWN_DESCRIPTOR; descriptor <= LAST_OWN_DESCRIPTOR; descriptor++)
        assert_int_equal(fcntl(descriptor, F_GETFD), 0);
}

static void a_child_may_reuse_the_descriptors_that_it_inherited(UNUSED void **state)
{
    in_child(become_a_daemon);
}

static bool handlers_call_in;

static void before_fork(void)
{
    if (handlers_call_in)
        assert_int_equal(state_of(fixture.session), CKS_RW_USER_FUNCTIONS);
}

static void after_fork_in_child(void)
{
    if (handlers_call_in && C_Initialize(NULL) != CKR_OK)
        _exit(1);
}

static void use_what_the_handler_initialised(void)
{
    assert_int_equal(state_of(fixture_open_session(0)), CKS_RO_PUBLIC_SESSION);
    assert_ok(C_Finalize(NULL));
}

/* As pkcs11-helper's does, which is registered before any module is loaded. */
static void a_fork_handler_of_the_host_may_initialise_in_the_child(UNUSED void **state)
{
    handlers_call_in = true;
    const pid_t child = scene_start(use_what_the_handler_initialised);
    handlers_call_in = false;
    assert_int_equal(child_wait(child), 0);
}

static void finalise_after_openssl(void)
{
    assert_ok(C_Initialize(NULL));
    fixture.session = fixture_open_session(0);
    fixture_login();
    assert_key_signs(fixture.session, the_key());
    assert_ok(C_SignInit(fixture.session, ECDSA, the_key()));
    assert_ok(C_SignUpdate(fixture.session, INPUT(MESSAGE)));
    assert_ok(C_DigestInit(fixture.session, MECHANISM(CKM_SHA256)));
    OPENSSL_cleanup();
    assert_ok(C_Finalize(NULL));
}

static void finalising_may_come_after_openssl_has_cleaned_up(UNUSED void **state)
{
    assert_ok(C_Finalize(NULL));
    in_child(finalise_after_openssl);
    assert_int_equal(simulator_count_handles(TPM2_HT_TRANSIENT), 0);
}

static size_t count_entries(const char *path)
{
    DIR *folder = opendir(path);
    assert_non_null(folder);
    size_t entries = 0;
    while (readdir(folder))
        entries++;
    closedir(folder);
    return entries - 2;
}

static void *sign_through(void *table)
{
    const CK_FUNCTION_LIST *module = table;
    CK_SESSION_HANDLE session = CK_INVALID_HANDLE;
    CK_OBJECT_HANDLE key = CK_INVALID_HANDLE;
    CK_BYTE signature[64];
    assert_ok(module->C_OpenSession(fixture.slot, CKF_SERIAL_SESSION, NULL, NULL, &session));
    assert_ok(module->C_Login(session, CKU_USER, PIN(USER_PIN)));
    assert_ok(module->C_FindObjectsInit(session, TEMPLATE(NUMBER(CKA_CLASS, CKO_PRIVATE_KEY))));
    assert_ok(module->C_FindObjects(session, &key, 1, &(CK_ULONG){0}));
    assert_ok(module->C_SignInit(session, ECDSA, key));
    assert_ok(module->C_Sign(session, INPUT(MESSAGE), signature, &(CK_ULONG){sizeof signature}));
    return NULL;
}

static void *load_use_and_unload(UNUSED void *nothing)
{
    const size_t threads = count_entries("/proc/self/task");
    void *library = dlopen(MODULE_PATH, RTLD_NOW);
    assert_non_null(library);
    CK_C_GetFunctionList get_list = NULL;
    *(void **)&get_list = dlsym(library, "C_GetFunctionList");
    CK_FUNCTION_LIST *module = NULL;
    assert_ok(get_list(&module));
    assert_ok(module->C_Initialize(NULL));
    sign_through(module);
    assert_int_equal(count_entries("/proc/self/task"), threads);
    assert_ok(module->C_Finalize(NULL));
    assert_int_equal(dlclose(library), 0);
    assert_null(dlopen(MODULE_PATH, RTLD_NOW | RTLD_NOLOAD));
    return NULL;
}

static void do_nothing(void)
{
}

/* A thread's end, a fork and OpenSSL's cleanup would each run a handler that was left behind. */
static void unload_and_carry_on(void)
{
    const size_t descriptors = count_entries("/proc/self/fd");
    pthread_t thread;
    assert_int_equal(pthread_create(&thread, NULL, load_use_and_unload, NULL), 0);
    assert_int_equal(pthread_join(thread, NULL), 0);
    load_use_and_unload(NULL);
    assert_int_equal(count_entries("/proc/self/fd"), descriptors);
    in_child(do_nothing);
    OPENSSL_cleanup();
}

static void dlclose_leaves_nothing_behind(UNUSED void **state)
{
    assert_ok(C_Finalize(NULL));
    in_child(unload_and_carry_on);
}

static void (*quiet_scene)(void);

static void capture_output(void)
{
    const int file = open(scratch_path("output"), O_WRONLY | O_CREAT | O_TRUNC, 0600);
    assert_true(dup2(file, STDOUT_FILENO) > 0 && dup2(file, STDERR_FILENO) > 0);
    assert_ok(C_Initialize(NULL));
    quiet_scene();
    assert_ok(C_Finalize(NULL));
    fflush(NULL);
}

static void assert_silent(void (*scene)(void))
{
    quiet_scene = scene;
    const int status = child_wait(scene_start(capture_output));
    const struct chunk output = read_file(scratch_path("output"));
    assert_string_equal((const char *)output.data, "");
    assert_int_equal(status, 0);
}

static void find_only_a_blank_token(void)
{
    assert_ok(C_GetSlotList(CK_TRUE, &fixture.slot, &(CK_ULONG){1}));
    assert_false(token_info().flags & CKF_TOKEN_INITIALIZED);
}

static void with_no_tpm_and_no_store_it_prints_and_creates_nothing(UNUSED void **state)
{
    simulator_stop();
    assert_silent(find_only_a_blank_token);
    assert_int_equal(access(scratch_path("store"), F_OK), -1);
}

static void list_keys_and_fail_to_log_in(void)
{
    fixture.session = fixture_open_session(CKF_RW_SESSION);
    only_match(fixture.session, TEMPLATE(NUMBER(CKA_CLASS, CKO_PUBLIC_KEY)));
    assert_rv(C_Login(fixture.session, CKU_USER, PIN(USER_PIN)), CKR_NO_TPM);
}

static void with_no_tpm_keys_are_listed_and_a_login_fails_in_silence(UNUSED void **state)
{
    assert_ok(C_Finalize(NULL));
    simulator_stop();
    assert_silent(list_keys_and_fail_to_log_in);
}

static void find_one_empty_slot(CK_RV cause)
{
    CK_SLOT_ID slot = 0;
    CK_ULONG length = 1;
    CK_SLOT_INFO info;
    assert_rv(C_GetSlotList(CK_TRUE, NULL, &(CK_ULONG){0}), cause);
    assert_ok(C_GetSlotList(CK_FALSE, &slot, &length));
    assert_int_equal(length, 1);
    assert_ok(C_GetSlotInfo(slot, &info));
    assert_int_equal(info.flags, CKF_HW_SLOT | CKF_REMOVABLE_DEVICE);
    assert_rv(C_GetTokenInfo(slot, &(CK_TOKEN_INFO){0}), cause);
    assert_rv(C_InitToken(slot, PIN(SO_PIN), (CK_UTF8CHAR *)"new"), cause);
}

static void find_the_store_damaged(void)
{
    find_one_empty_slot(CKR_STORE_DAMAGED);
}

static void find_the_store_out_of_reach(void)
{
    find_one_empty_slot(CKR_FUNCTION_FAILED);
}

static void a_store_that_cannot_be_opened_shows_one_empty_slot(UNUSED void **state)
{
    assert_int_equal(symlink("store", scratch_path("store")), 0);
    assert_silent(find_the_store_out_of_reach);
}

static void find_the_store_forbidden(void)
{
    if (geteuid() == 0)
        assert_int_equal(setuid(NOBODY), 0);
    find_one_empty_slot(CKR_NO_PERMISSION);
}

static void a_forbidden_store_shows_one_empty_slot(UNUSED void **state)
{
    assert_ok(C_Finalize(NULL));
    assert_int_equal(chmod(scratch_path("store"), 0), 0);
    assert_silent(find_the_store_forbidden);
    assert_int_equal(chmod(scratch_path("store"), 0700), 0);
}

static void a_ruined_store_is_refused_in_silence_and_left_as_it_is(UNUSED void **state)
{
    static const char RUIN[] = "This is not a database, and has not been one for some time.";
    assert_ok(C_Finalize(NULL));
    OWNED(store) store = NULL;
    assert_ok(store_open(scratch_path("store"), &store));
    FILE *file = fopen(store_path(store), "we");
    assert_non_null(file);
    fputs(RUIN, file);
    fclose(file);
    assert_silent(find_the_store_damaged);
    const struct chunk left = read_file(store_path(store));
    assert_string_equal((const char *)left.data, RUIN);
}

static void use_a_read_only_store(void)
{
    /* Permissions do not bind root. */
    if (geteuid() == 0)
        assert_int_equal(setuid(NOBODY), 0);
    assert_ok(C_Initialize(NULL));
    assert_false(token_info().flags & CKF_WRITE_PROTECTED);
    fixture.session = fixture_open_session(CKF_RW_SESSION);
    assert_rv(C_Login(fixture.session, CKU_USER, PIN(WRONG_PIN)), CKR_PIN_INCORRECT);
    fixture_login();
    assert_key_signs(fixture.session, the_key());
    assert_rv(C_DestroyObject(fixture.session, the_key()), CKR_TOKEN_WRITE_PROTECTED);
    new_note(fixture.session, "session objects need no store", false, true);
    assert_ok(C_Finalize(NULL));
}

static void a_read_only_store_gives_a_read_write_session_that_signs(UNUSED void **state)
{
    assert_ok(C_Finalize(NULL));
    const char *store = scratch_path("store");
    if (geteuid() == 0) {
        assert_int_equal(chmod(scratch_path(""), 0711), 0);
        assert_int_equal(child_run(COMMAND("chown", "-R", "65534", store, scratch_path("tpm"))), 0);
    }
    assert_int_equal(child_run(COMMAND("chmod", "-R", "a-w", store)), 0);
    const int status = child_wait(scene_start(use_a_read_only_store));
    assert_int_equal(child_run(COMMAND("chmod", "-R", "u+w", store)), 0);
    assert_int_equal(chmod(scratch_path(""), 0700), 0);
    assert_int_equal(status, 0);
}

/* Runs in a setuid copy of this program. It only lists, so it opens no TPM. */
_Noreturn static void be_setuid(void)
{
    if (!getauxval(AT_SECURE))
        _exit(NOT_SETUID);
    struct prompter prompter;
    prompter_find(&prompter);
    CK_TOKEN_INFO info;
    const bool blank = C_Initialize(NULL) == CKR_OK && C_GetTokenInfo(1, &info) == CKR_OK &&
                       !(info.flags & CKF_TOKEN_INITIALIZED);
    _exit(blank && (prompter.kind == PROMPTER_NONE || prompter.kind == PROMPTER_TERMINAL) ? 0 : 1);
}

static void a_setuid_host_takes_no_store_or_program_from_its_caller(UNUSED void **state)
{
    if (geteuid() != 0)
        skip_because("only root can make a program setuid for another user");
    char self[64];
    snprintf(self, sizeof self, "/proc/%d/exe", getpid());
    const char *copy = scratch_path("setuid");
    assert_int_equal(child_run(COMMAND("install", "-o", "65534", "-m", "4700", self, copy)), 0);
    const int status = child_run(COMMAND(copy, "setuid"));
    scratch_remove(copy);
    if (status == NOT_SETUID)
        skip_because("the scratch folder does not honour setuid");
    assert_int_equal(status, 0);
}

int main(int argc, UNUSED char **argv)
{
    if (argc > 1)
        be_setuid();
    pthread_atfork(before_fork, NULL, after_fork_in_child);
    const struct CMUnitTest tests[] = {
        KEY_TEST(a_child_initialises_again_and_leaves_its_parent_alone),
        KEY_TEST(a_child_may_reuse_the_descriptors_that_it_inherited),
        KEY_TEST(a_fork_handler_of_the_host_may_initialise_in_the_child),
        KEY_TEST(finalising_may_come_after_openssl_has_cleaned_up),
        KEY_TEST(dlclose_leaves_nothing_behind),
        TPM_TEST(with_no_tpm_and_no_store_it_prints_and_creates_nothing),
        KEY_TEST(with_no_tpm_keys_are_listed_and_a_login_fails_in_silence),
        KEY_TEST(a_ruined_store_is_refused_in_silence_and_left_as_it_is),
        TPM_TEST(a_store_that_cannot_be_opened_shows_one_empty_slot),
        KEY_TEST(a_forbidden_store_shows_one_empty_slot),
        KEY_TEST(a_read_only_store_gives_a_read_write_session_that_signs),
        KEY_TEST(a_setuid_host_takes_no_store_or_program_from_its_caller),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
