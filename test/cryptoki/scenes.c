#include "cryptoki/scenes.h"

#include <signal.h>
#include <sqlite3.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "store/store.h"

enum {
    HANG_SECONDS = 500
};

CK_STATE state_of(CK_SESSION_HANDLE session)
{
    CK_SESSION_INFO info;
    assert_ok(C_GetSessionInfo(session, &info));
    return info.state;
}

CK_TOKEN_INFO token_info(void)
{
    CK_TOKEN_INFO info;
    assert_ok(C_GetTokenInfo(fixture.slot, &info));
    return info;
}

CK_OBJECT_HANDLE new_note(CK_SESSION_HANDLE session, const char *label, bool token, bool is_private)
{
    return new_object(session, TEMPLATE(NUMBER(CKA_CLASS, CKO_DATA), TEXT(CKA_LABEL, label),
                                        FLAG(CKA_TOKEN, token), FLAG(CKA_PRIVATE, is_private)));
}

size_t count_labelled(CK_SESSION_HANDLE session, const char *label)
{
    return count_matches(session, TEMPLATE(TEXT(CKA_LABEL, label)));
}

bool object_exists(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE object)
{
    CK_ULONG size = 0;
    const CK_RV rv = C_GetObjectSize(session, object, &size);
    if (rv != CKR_OK)
        assert_rv(rv, CKR_OBJECT_HANDLE_INVALID);
    return rv == CKR_OK;
}

CK_RV finish_signing(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE public_key)
{
    CK_BYTE signature[512];
    CK_ULONG size = sizeof signature;
    TRY(C_Sign(session, INPUT(MESSAGE), signature, &size));
    EVP_PKEY *key = openssl_public_key(session, public_key);
    const bool valid = openssl_verifies(key, "SHA256", MESSAGE, view_of(signature, size));
    EVP_PKEY_free(key);
    assert_true(valid);
    return CKR_OK;
}

void abort_on_failure(void)
{
    assert_int_equal(setenv("CMOCKA_TEST_ABORT", "1", 1), 0);
}

pid_t scene_start(void (*scene)(void))
{
    fflush(NULL);
    const pid_t child = fork();
    assert_true(child >= 0);
    if (child > 0)
        return child;

    /* cmocka's handlers would carry on with the next test in this process. */
    static const int FATAL[] = {SIGSEGV, SIGBUS, SIGILL, SIGFPE, SIGSYS};
    for (size_t i = 0; i < LENGTH(FATAL); i++)
        signal(FATAL[i], SIG_DFL);
    abort_on_failure();
    alarm(HANG_SECONDS);
    scene();
    _exit(0);
}

void in_child(void (*scene)(void))
{
    assert_int_equal(child_wait(scene_start(scene)), 0);
}

static void (*framed_scene)(void);

static void frame(void)
{
    assert_ok(C_Initialize(NULL));
    fixture.session = fixture_open_session(CKF_RW_SESSION);
    framed_scene();
    assert_ok(C_Finalize(NULL));
}

void in_other_process(void (*scene)(void))
{
    framed_scene = scene;
    in_child(frame);
}

const char *write_script(const char *name, const char *body)
{
    const char *path = scratch_path(name);
    FILE *file = fopen(path, "we");
    assert_non_null(file);
    fprintf(file, "#!/bin/sh\ncd \"${0%%/*}\"\n%s\n", body);
    assert_int_equal(fclose(file), 0);
    assert_int_equal(chmod(path, 0700), 0);
    return path;
}

void use_askpass(const char *body)
{
    char script[1024];
    snprintf(script, sizeof script, "printf '%%s\\n' \"$1\" >>questions\n%s", body);
    scratch_remove(scratch_path("questions"));
    assert_int_equal(setenv("HOLDFAST_ASKPASS", write_script("askpass", script), 1), 0);
}

struct chunk questions_asked(void)
{
    return read_file(scratch_path("questions"));
}

struct chunk read_file(const char *path)
{
    struct chunk content = {0};
    FILE *file = fopen(path, "re");
    if (file) {
        content.size = fread(content.data, 1, sizeof content.data - 1, file);
        fclose(file);
    }
    return content;
}

void edit_store(const char *statement)
{
    OWNED(store) store = NULL;
    assert_ok(store_open(scratch_path("store"), &store));
    sqlite3 *database = NULL;
    assert_int_equal(sqlite3_open(store_path(store), &database), SQLITE_OK);
    assert_int_equal(sqlite3_exec(database, statement, NULL, NULL, NULL), SQLITE_OK);
    assert_true(sqlite3_changes(database) > 0);
    assert_int_equal(sqlite3_close(database), SQLITE_OK);
}
