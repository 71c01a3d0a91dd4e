#include "attest/certificate_files.h"

#include <errno.h>
#include <fts.h>
#include <sys/stat.h>

#include "attest/messages.h"
#include "cli/files.h"
#include "cli/output.h"
#include "cli/verb.h"
#include "crypto/key_file/pem.h"
#include "crypto/x509/endorsement_bundle.h"

enum {
    MAX_BUNDLE_SIZE = 8 << 20
};

/* `number` is its place in the file, from 1. */
static CK_RV append_or_skip(const char *path, size_t number, struct view certificate,
                            struct bytes *chain)
{
    if (bundle_certificate_parses(certificate))
        return bytes_append(chain, certificate);
    char subject[MAX_NAME_SIZE];
    bundle_certificate_subject(certificate, subject);
    if (*subject)
        say("Skipping certificate %zu in %s, '%s': OpenSSL cannot parse it.", number,
            file_name(path), subject);
    else
        say("Skipping certificate %zu in %s: it is damaged or cut short.", number, file_name(path));
    return CKR_OK;
}

static CK_RV append_der(const char *path, struct view rest, struct bytes *chain)
{
    size_t number = 0;
    for (struct view certificate; bundle_next(&rest, &certificate);)
        TRY(append_or_skip(path, ++number, certificate, chain));
    if (rest.size > 0)
        say("Skipping the last %zu bytes of %s: they are not a certificate in DER.", rest.size,
            file_name(path));
    return CKR_OK;
}

static CK_RV append_pem(const char *path, struct view text, struct bytes *chain)
{
    AUTO(bytes) unquoted = {0};
    TRY(pem_unquote(text, &unquoted));
    struct view rest = VIEW(unquoted);
    size_t number = 0;
    for (struct pem_block block; pem_next(&rest, &block);) {
        if (!view_is(block.type, "CERTIFICATE"))
            continue;
        AUTO(bytes) der = {0};
        const CK_RV rv = block.complete ? base64_decode(block.base64, &der) : CKR_DATA_INVALID;
        TRY(rv == CKR_DATA_INVALID ? CKR_OK : rv);
        struct view inside = rv == CKR_OK ? VIEW(der) : NO_BYTES;
        const size_t before = number;
        for (struct view certificate; bundle_next(&inside, &certificate);)
            TRY(append_or_skip(path, ++number, certificate, chain));
        if (number == before)
            TRY(append_or_skip(path, ++number, NO_BYTES, chain));
    }
    return CKR_OK;
}

CK_RV certificate_file_read(const char *path, struct bytes *chain)
{
    const size_t before = chain->size;
    AUTO(bytes) content = {0};
    AUTO(bytes) text = {0};
    TRY(file_read(path, MAX_BUNDLE_SIZE, &content));
    TRY(text_from_file(VIEW(content), &text));
    /* Whoever sent it may have added a CA of their own. */
    if (view_contains(VIEW(text), REQUEST_LABEL) || view_contains(VIEW(text), ANSWER_LABEL))
        return FAIL(CKR_USAGE,
                    "%s is a request or an answer; keep the certificates that you trust in a "
                    "folder of their own, apart from what others send you",
                    file_name(path));
    struct view rest = VIEW(content);
    struct view first;
    TRY(bundle_next(&rest, &first) ? append_der(path, VIEW(content), chain)
                                   : append_pem(path, VIEW(text), chain));
    if (chain->size == before)
        return FAIL(CKR_BAD_INPUT, "%s holds no certificate that can be used", file_name(path));
    return CKR_OK;
}

/* Makers' archives also hold notes and scripts, so a file that is of no use is only named. */
static CK_RV append_entry(const FTSENT *entry, struct bytes *chain)
{
    CK_RV rv = CKR_OK;
    if (entry->fts_info == FTS_F) {
        rv = certificate_file_read(entry->fts_path, chain);
    } else if (entry->fts_errno != 0) {
        errno = entry->fts_errno;
        rv = file_failure("read", entry->fts_path);
    }
    if (rv == CKR_OK || rv == CKR_HOST_MEMORY || rv == CKR_USAGE)
        return rv;
    say("Skipping a file: %s.", explain(rv));
    failure_forget();
    return CKR_OK;
}

static CK_RV append_folder(const char *path, struct bytes *chain)
{
    FTS *walk = fts_open((char *[]){(char *)path, NULL}, FTS_LOGICAL | FTS_NOCHDIR, NULL);
    if (!walk)
        return file_failure("read", path);
    CK_RV rv = CKR_OK;
    for (FTSENT *entry = fts_read(walk); entry && rv == CKR_OK; entry = fts_read(walk)) {
        if (entry->fts_level > FTS_ROOTLEVEL && entry->fts_name[0] == '.')
            fts_set(walk, entry, FTS_SKIP);
        else
            rv = append_entry(entry, chain);
    }
    fts_close(walk);
    return rv;
}

CK_RV authorities_read(const char *path, struct bytes *chain)
{
    struct stat status;
    if (strcmp(path, "-") == 0 || stat(path, &status) != 0 || !S_ISDIR(status.st_mode))
        return certificate_file_read(path, chain);
    const size_t before = chain->size;
    TRY(append_folder(path, chain));
    if (chain->size == before)
        return FAIL(CKR_BAD_INPUT, "the folder %s holds no certificate that can be used", path);
    return CKR_OK;
}
