#include "boot/pcr_signature.h"

#include <errno.h>
#include <fcntl.h>
#include <json.h>
#include <strings.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/settings.h"
#include "base/text.h"
#include "boot/pcr.h"
#include "crypto/base64.h"
#include "crypto/padding.h"
#include "crypto/verify.h"

#define FILE_NAME "tpm2-pcr-signature.json"
#define BYTE_ORDER_MARK "\xef\xbb\xbf"

static CK_RV verify(struct signed_policy wanted, struct view signature)
{
    struct digest digest;
    AUTO(bytes) info = {0};
    AUTO(bytes) expected = {0};
    AUTO(bytes) block = {0};
    if (!rsa_in_range(wanted.key, signature))
        return CKR_SIGNATURE_INVALID;
    TRY(hash_parts(HASH_SHA256, PARTS(wanted.digest), &digest));
    TRY(digest_info(HASH_SHA256, VIEW(digest), &info));
    TRY(pad_signature(wanted.key, VIEW(info), &expected));
    TRY(rsa_apply_public(wanted.key, signature, &block));
    return view_equal(VIEW(block), VIEW(expected)) ? CKR_OK : CKR_SIGNATURE_INVALID;
}

static struct json_object *member(struct json_object *object, const char *name, enum json_type type)
{
    if (!json_object_is_type(object, json_type_object))
        return NULL;
    struct json_object *found = json_object_object_get(object, name);
    return json_object_is_type(found, type) ? found : NULL;
}

/* An entry's other members need no reading: if they do not suit, its signature does not hold. */
static CK_RV try_entry(struct json_object *entry, struct signed_policy wanted, struct bytes *out)
{
    struct json_object *policy = member(entry, "pol", json_type_string);
    struct json_object *signature = member(entry, "sig", json_type_string);
    char digits[2 * MAX_DIGEST_SIZE + 1];
    text_hex(wanted.digest, digits);
    if (!policy || !signature || strcasecmp(json_object_get_string(policy), digits) != 0)
        return CKR_SIGNATURE_INVALID;
    const CK_RV rv = base64_decode(view_of_string(json_object_get_string(signature)), out);
    TRY(rv == CKR_DATA_INVALID ? CKR_SIGNATURE_INVALID : rv);
    return verify(wanted, VIEW(*out));
}

static CK_RV search(struct json_object *top, struct signed_policy wanted, struct bytes *out)
{
    if (!json_object_is_type(top, json_type_object))
        return CKR_DATA_INVALID;
    struct json_object *bank = member(top, "sha256", json_type_array);
    const size_t length = bank ? json_object_array_length(bank) : 0;
    CK_RV rv = CKR_SIGNATURE_INVALID;
    for (size_t i = 0; i < length && rv == CKR_SIGNATURE_INVALID; i++)
        rv = try_entry(json_object_array_get_idx(bank, i), wanted, out);
    return rv;
}

CK_RV pcr_signature_parse(struct view content, struct signed_policy wanted, struct bytes *out)
{
    const struct view mark = view_of_string(BYTE_ORDER_MARK);
    if (content.size >= mark.size && view_equal(view_of(content.data, mark.size), mark))
        content = view_after(content, mark.size);
    if (content.size == 0 || content.size > MAX_SIGNATURE_FILE_SIZE)
        return CKR_DATA_INVALID;
    struct json_tokener *tokener = json_tokener_new();
    if (!tokener)
        return CKR_HOST_MEMORY;
    struct json_object *top =
        json_tokener_parse_ex(tokener, (const char *)content.data, (int)content.size);
    json_tokener_free(tokener);
    const CK_RV rv = search(top, wanted, out);
    json_object_put(top);
    return rv;
}

static CK_RV unusable(const char *path, const char *why)
{
    return FAIL(CKR_WRONG_BOOT_STATE,
                "the token needs a signature for PCR %d, and %s %s; boot a signed kernel image, or "
                "name the file of signatures in HOLDFAST_PCR_SIGNATURE",
                SIGNED_PCR, path, why);
}

static CK_RV read_open_file(int file, const char *path, struct bytes *out)
{
    struct stat status;
    if (fstat(file, &status) != 0 || !S_ISREG(status.st_mode) ||
        status.st_size > MAX_SIGNATURE_FILE_SIZE)
        return unusable(path, "is not a file of up to 1 MiB");
    TRY(bytes_resize(out, (size_t)status.st_size));
    if (TEMP_FAILURE_RETRY(read(file, out->data, out->size)) != status.st_size)
        return unusable(path, "cannot be read");
    return CKR_OK;
}

static CK_RV find_in(const char *path, struct signed_policy wanted, struct bytes *out)
{
    AUTO(bytes) content = {0};
    const int file = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY);
    if (file < 0)
        return unusable(path, errno == ENOENT ? "is not there" : "cannot be read");
    CK_RV rv = read_open_file(file, path, &content);
    close(file);
    TRY(rv);
    rv = pcr_signature_parse(VIEW(content), wanted, out);
    if (rv == CKR_DATA_INVALID)
        return unusable(path, "is not what `systemd-measure sign` writes");
    if (rv != CKR_SIGNATURE_INVALID)
        return rv;
    return FAIL(CKR_WRONG_BOOT_STATE,
                "%s has a value that the PCR key has not signed in %s. Most likely this kernel "
                "image is not signed with that key, or not for this phase of the boot, as after a "
                "soft reboot; boot one that is, or give `holdfast bind --pcr-key` another key and "
                "the recovery code",
                pcr_title(SIGNED_PCR).text, path);
}

CK_RV pcr_signature_find(struct signed_policy wanted, struct bytes *out)
{
    static const char *const places[] = {"/etc/systemd/" FILE_NAME, "/run/systemd/" FILE_NAME,
                                         "/usr/lib/systemd/" FILE_NAME};
    const char *path = setting("HOLDFAST_PCR_SIGNATURE");
    for (size_t i = 0; i < LENGTH(places) && !path; i++)
        if (access(places[i], F_OK) == 0)
            path = places[i];
    return find_in(path ? path : "/run/systemd/" FILE_NAME, wanted, out);
}
