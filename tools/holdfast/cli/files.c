#include "cli/files.h"

#include <errno.h>
#include <fcntl.h>
#include <iconv.h>
#include <libgen.h>
#include <limits.h>
#include <stdio.h>
#include <unistd.h>

#include "base/text.h"
#include "cli/output.h"
#include "cli/verb.h"
#include "crypto/key_file/pem.h"

enum {
    READ_SIZE = 4096
};

static bool is_stream(const char *path)
{
    return strcmp(path, "-") == 0;
}

const char *file_name(const char *path)
{
    return is_stream(path) ? "standard input" : path;
}

CK_RV file_failure(const char *action, const char *path)
{
    const int error = errno;
    const CK_RV rv = error == ENOENT || error == ENOTDIR                   ? CKR_NOT_FOUND
                     : error == EACCES || error == EPERM || error == EROFS ? CKR_NO_PERMISSION
                     : error == EISDIR                                     ? CKR_BAD_INPUT
                                                                           : CKR_FUNCTION_FAILED;
    return FAIL(rv, "cannot %s %s: %s", action, file_name(path), strerror(error));
}

CK_RV input_open(const char *path, struct input *out)
{
    if (is_stream(path) && isatty(STDIN_FILENO))
        say("Reading the terminal: paste the text, and then press Ctrl-D on a line of its own.");
    const int descriptor =
        is_stream(path) ? STDIN_FILENO : open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY);
    if (descriptor < 0)
        return file_failure("read", path);
    *out = (struct input){.path = path, .descriptor = descriptor};
    return CKR_OK;
}

void input_clear(struct input *input)
{
    if (input->path && !is_stream(input->path))
        close(input->descriptor);
    *input = (struct input){0};
}

CK_RV input_read(const struct input *input, size_t size, struct bytes *out)
{
    size_t used = 0;
    for (ssize_t got = 1; got > 0 && used < size; used += (size_t)got) {
        const size_t wanted = size - used < READ_SIZE ? size - used : READ_SIZE;
        TRY(bytes_resize(out, used + wanted));
        got = TEMP_FAILURE_RETRY(read(input->descriptor, out->data + used, wanted));
        if (got < 0)
            return file_failure("read", input->path);
    }
    return bytes_resize(out, used);
}

CK_RV file_read(const char *path, size_t limit, struct bytes *out)
{
    AUTO(input) input = {0};
    AUTO(bytes) excess = {0};
    TRY(input_open(path, &input));
    TRY(input_read(&input, limit, out));
    if (out->size == limit)
        TRY(input_read(&input, 1, &excess));
    if (excess.size == 0)
        return CKR_OK;
    const bool in_mib = limit >= 1 << 20;
    return FAIL(CKR_BAD_INPUT, "%s has more than the limit of %zu %s; is it the right file?",
                file_name(path), in_mib ? limit >> 20 : limit, in_mib ? "MiB" : "bytes");
}

static void print_bytes(struct view content)
{
    progress_end();
    if (content.size > 0)
        fwrite(content.data, 1, content.size, stdout);
}

static CK_RV write_all(int descriptor, const char *path, struct view content)
{
    while (content.size > 0) {
        const ssize_t put = TEMP_FAILURE_RETRY(write(descriptor, content.data, content.size));
        if (put < 0)
            return file_failure("write", path);
        content = view_after(content, (size_t)put);
    }
    return fsync(descriptor) == 0 ? CKR_OK : file_failure("write", path);
}

CK_RV file_check_new(const char *path)
{
    if (is_stream(path))
        return CKR_OK;
    if (faccessat(AT_FDCWD, path, F_OK, AT_SYMLINK_NOFOLLOW) == 0)
        return FAIL(CKR_FUNCTION_FAILED, "%s exists already; choose another name", path);
    char copy[PATH_MAX];
    snprintf(copy, sizeof copy, "%s", path);
    const char *folder = dirname(copy);
    return access(folder, W_OK) == 0 ? CKR_OK : file_failure("write in the folder", folder);
}

CK_RV file_write(const char *path, struct view content)
{
    if (is_stream(path)) {
        print_bytes(content);
        return CKR_OK;
    }
    const int descriptor = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (descriptor < 0)
        return file_failure("write", path);
    const CK_RV rv = write_all(descriptor, path, content);
    close(descriptor);
    if (rv != CKR_OK)
        unlink(path);
    return rv;
}

CK_RV output_check_binary(void)
{
    if (isatty(STDOUT_FILENO))
        return FAIL(CKR_USAGE, "the output is binary; send it to a file or a pipe");
    return CKR_OK;
}

CK_RV print_binary(struct view content)
{
    TRY(output_check_binary());
    print_bytes(content);
    return CKR_OK;
}

CK_RV print_pem(const char *type, struct view der)
{
    AUTO(bytes) text = {0};
    TRY(pem_encode(type, der, &text));
    print_bytes(VIEW(text));
    return CKR_OK;
}

/* With no mark, UTF-16 shows in the zero halves of two ASCII characters. */
static const char *wide_encoding(struct view content)
{
    if (view_starts_with(content, "\xff\xfe") || view_starts_with(content, "\xfe\xff"))
        return "UTF-16";
    const uint8_t *lead = content.data;
    if (content.size >= 4 && lead[0] && !lead[1] && lead[2] && !lead[3])
        return "UTF-16LE";
    if (content.size >= 4 && !lead[0] && lead[1] && !lead[2] && lead[3])
        return "UTF-16BE";
    return NULL;
}

bool ends_line(struct view content)
{
    if (!wide_encoding(content))
        return content.size > 0 && content.data[content.size - 1] == '\n';
    const bool big_endian = content.data[0] == 0 || content.data[0] == 0xfe;
    return content.size % 2 == 0 &&
           memcmp(content.data + content.size - 2, big_endian ? "\0\n" : "\n\0", 2) == 0;
}

static CK_RV convert(const char *encoding, struct view content, struct bytes *out)
{
    TRY(bytes_resize(out, 2 * content.size));
    iconv_t converter = iconv_open("UTF-8", encoding);
    if ((intptr_t)converter == -1)
        return FAIL(CKR_BAD_INPUT, "this system cannot read UTF-16; save the file as UTF-8");
    char *from = (char *)content.data;
    char *to = (char *)out->data;
    size_t room = out->size;
    const size_t result = iconv(converter, &from, &content.size, &to, &room);
    iconv_close(converter);
    if (result == (size_t)-1)
        return FAIL(CKR_BAD_INPUT, "the file starts as UTF-16 text, but does not go on so");
    return bytes_resize(out, out->size - room);
}

CK_RV text_from_file(struct view content, struct bytes *out)
{
    const char *encoding = wide_encoding(content);
    if (encoding)
        return convert(encoding, content, out);
    return bytes_set(out, view_after(content, view_starts_with(content, "\xef\xbb\xbf") ? 3 : 0));
}
