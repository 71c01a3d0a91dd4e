/* What the tests of the entry points share. */
#pragma once

#include "cryptoki/functions_3.h"
#include "support/support.h"

#define MODULE_PATH BUILD_FOLDER "/holdfast-pkcs11.so"
#define WRONG_PIN "not-the-pin"
#define MESSAGE view_of_string("a message")
#define ECDSA MECHANISM(CKM_ECDSA_SHA256)

/* Two arguments: a view as Cryptoki wants its input. */
#define INPUT(view) (CK_BYTE *)(view).data, (view).size

CK_STATE state_of(CK_SESSION_HANDLE session);
CK_TOKEN_INFO token_info(void);

/* Data objects. `token` and `is_private` are CKA_TOKEN and CKA_PRIVATE. */
CK_OBJECT_HANDLE new_note(CK_SESSION_HANDLE session, const char *label, bool token,
                          bool is_private);
size_t count_labelled(CK_SESSION_HANDLE session, const char *label);
bool object_exists(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE object);

/* C_Sign over MESSAGE, on an operation that has begun. A signature must satisfy OpenSSL. */
CK_RV finish_signing(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE public_key);

/* From here on a failed assertion ends the process, since it cannot unwind a thread or a child. */
void abort_on_failure(void);

/* Runs `scene` in a forked child, which ends with status 0 unless an assertion fails. */
pid_t scene_start(void (*scene)(void));
void in_child(void (*scene)(void));

/* The same between the child's own C_Initialize and C_Finalize, with its own fixture.session. */
void in_other_process(void (*scene)(void));

/* Writes a shell script in the scratch folder, and returns its path. */
const char *write_script(const char *name, const char *body);

/* Points HOLDFAST_ASKPASS at a script that notes each question and then runs `body`. */
void use_askpass(const char *body);
struct chunk questions_asked(void);

/* A file's content and a NUL, which `size` does not count. Empty if the file is not there. */
struct chunk read_file(const char *path);

/* Edits the store behind the module's back. The statement must change something. */
void edit_store(const char *statement);
