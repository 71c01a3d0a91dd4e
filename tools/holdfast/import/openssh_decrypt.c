/*
 * ssh-keygen takes a key's passphrase off by rewriting its file. Here that file is in memory and
 * has no name, and the passphrase arrives on standard input, so neither reaches a disk or `ps`.
 */
#include "import/openssh_key.h"

#include <errno.h>
#include <spawn.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "cli/output.h"
#include "crypto/key_file/pem.h"

#define SYSTEM_FAILED(error) \
    FAIL(CKR_FUNCTION_FAILED, "cannot run ssh-keygen to decrypt the key: %s", strerror(error))

struct memory_file {
    int descriptor;
};

static void memory_file_clear(struct memory_file *file)
{
    if (file->descriptor >= 0)
        close(file->descriptor);
}

static CK_RV memory_file_make(struct view content, struct memory_file *file)
{
    file->descriptor = memfd_create("holdfast", MFD_CLOEXEC);
    if (file->descriptor < 0 || fchmod(file->descriptor, 0600) != 0 ||
        (content.size > 0 &&
         pwrite(file->descriptor, content.data, content.size, 0) != (ssize_t)content.size))
        return SYSTEM_FAILED(errno);
    return CKR_OK;
}

static CK_RV memory_file_read(struct memory_file file, struct bytes *out)
{
    struct stat status;
    if (fstat(file.descriptor, &status) != 0)
        return SYSTEM_FAILED(errno);
    TRY(bytes_resize(out, (size_t)status.st_size));
    if (pread(file.descriptor, out->data, out->size, 0) != (ssize_t)out->size)
        return SYSTEM_FAILED(errno);
    return CKR_OK;
}

/* With no terminal and no askpass in its environment, ssh-keygen reads standard input. */
static int start(const int descriptors[4], pid_t *child)
{
    static const char *const WORDS[] = {"ssh-keygen",      "-q", "-p", "-N", "", "-f",
                                        "/proc/self/fd/3", NULL};
    static char *const ENVIRONMENT[] = {NULL};
    posix_spawn_file_actions_t actions;
    posix_spawnattr_t attributes;
    int error = posix_spawn_file_actions_init(&actions);
    if (error)
        return error;
    error = posix_spawnattr_init(&attributes);
    if (!error) {
        error = posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSID);
        for (int i = 0; i < 4 && !error; i++)
            error = posix_spawn_file_actions_adddup2(&actions, descriptors[i], i);
        if (!error)
            error = posix_spawnp(child, WORDS[0], &actions, &attributes, (char *const *)WORDS,
                                 ENVIRONMENT);
        posix_spawnattr_destroy(&attributes);
    }
    posix_spawn_file_actions_destroy(&actions);
    return error;
}

static CK_RV explain_refusal(struct memory_file messages)
{
    AUTO(bytes) text = {0};
    TRY(memory_file_read(messages, &text));
    TRY(bytes_resize(&text, text.size + 1));
    const char *said = (const char *)text.data;
    if (strstr(said, "incorrect passphrase"))
        return WRONG_PASSPHRASE;
    const char *reason = strrchr(said, ':') ? strrchr(said, ':') + 1 : said;
    return FAIL(CKR_DATA_INVALID, "ssh-keygen cannot read the key:%.*s",
                (int)strcspn(reason, "\r\n"), reason);
}

static CK_RV rewrite(struct memory_file key, struct view passphrase)
{
    AUTO(memory_file) input = {-1};
    AUTO(memory_file) messages = {-1};
    TRY(memory_file_make(passphrase, &input));
    TRY(memory_file_make(NO_BYTES, &messages));

    PROGRESS("Decrypting the key");
    pid_t child = 0;
    const int error =
        start((int[]){input.descriptor, messages.descriptor, messages.descriptor, key.descriptor},
              &child);
    if (error == ENOENT)
        return FAIL(CKR_FUNCTION_FAILED,
                    "decrypting an OpenSSH key takes ssh-keygen; install OpenSSH's client");
    if (error)
        return SYSTEM_FAILED(error);
    int status = 0;
    if (TEMP_FAILURE_RETRY(waitpid(child, &status, 0)) != child)
        return SYSTEM_FAILED(errno);
    return WIFEXITED(status) && WEXITSTATUS(status) == 0 ? CKR_OK : explain_refusal(messages);
}

CK_RV openssh_key_decrypt(struct view content, struct view passphrase, struct bytes *plain)
{
    AUTO(bytes) text = LOCKED_BYTES;
    AUTO(memory_file) key = {-1};
    TRY(pem_encode("OPENSSH PRIVATE KEY", content, &text));
    TRY(memory_file_make(VIEW(text), &key));
    TRY(rewrite(key, passphrase));
    TRY(memory_file_read(key, &text));

    struct view rest = VIEW(text);
    struct pem_block block;
    if (!pem_next(&rest, &block) || base64_decode(block.base64, plain) != CKR_OK)
        return FAIL(CKR_FUNCTION_FAILED, "ssh-keygen did not give the key back");
    return CKR_OK;
}
