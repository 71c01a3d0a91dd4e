/*
 * ssh-keygen takes a key's passphrase off by rewriting its file. Here that file is in memory and
 * has no name, and the passphrase arrives on standard input, so neither reaches a disk or `ps`.
 */
#include "import/openssh_key.h"

#include "cli/output.h"
#include "cli/program.h"
#include "crypto/key_file/pem.h"

static CK_RV explain_refusal(const char *said)
{
    if (strstr(said, "incorrect passphrase"))
        return WRONG_PASSPHRASE;
    const char *reason = strrchr(said, ':') ? strrchr(said, ':') + 1 : said;
    return FAIL(CKR_DATA_INVALID, "ssh-keygen cannot read the key:%.*s",
                (int)strcspn(reason, "\r\n"), reason);
}

static CK_RV rewrite(struct memory_file key, struct view passphrase)
{
    static const char *const WORDS[] = {"ssh-keygen",      "-q", "-p", "-N", "", "-f",
                                        "/proc/self/fd/3", NULL};
    const struct program program = {
        .words = WORDS,
        .package = "OpenSSH's client",
        .input = passphrase,
        .file = &key,
    };
    PROGRESS("Decrypting the key");
    struct outcome outcome = {0};
    TRY(program_run(&program, &outcome));
    return outcome.succeeded ? CKR_OK : explain_refusal(outcome.messages);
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
