#include "cli/text_file.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/text.h"
#include "cli/files.h"

CK_RV path_format(char path[PATH_MAX], const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    const int size = vsnprintf(path, PATH_MAX, format, arguments);
    va_end(arguments);
    if (size < 0 || size >= PATH_MAX)
        return FAIL(CKR_FUNCTION_FAILED, "the path that starts %.60s is too long", path);
    return CKR_OK;
}

CK_RV path_make_absolute(const char *path, char absolute[PATH_MAX])
{
    if (path[0] == '/')
        return path_format(absolute, "%s", path);
    char folder[PATH_MAX];
    if (!getcwd(folder, sizeof folder))
        return file_failure("find", path);
    return path_format(absolute, "%s/%s", folder, path);
}

CK_RV path_make_folders(const char *path)
{
    char folder[PATH_MAX];
    TRY(path_format(folder, "%s", path));
    for (char *slash = folder; (slash = strchr(slash + 1, '/'));) {
        *slash = '\0';
        if (mkdir(folder, 0700) != 0 && errno != EEXIST)
            return file_failure("make the folder", folder);
        *slash = '/';
    }
    return CKR_OK;
}

CK_RV file_read_text(const char *path, struct bytes *out)
{
    AUTO(bytes) content = {0};
    TRY(file_read(path, MAX_INPUT_SIZE, &content));
    TRY(text_from_file(VIEW(content), out));
    return bytes_resize(out, out->size + 1);
}

const char *line_next(char **rest)
{
    for (char *line; (line = strsep(rest, "\n"));) {
        line += strspn(line, " \t");
        for (size_t size = strlen(line); size > 0 && text_is_space((uint8_t)line[size - 1]);)
            line[--size] = '\0';
        if (*line && *line != '#')
            return line;
    }
    return NULL;
}

CK_RV line_append(struct bytes *text, const char *format, ...)
{
    char *line = NULL;
    va_list arguments;
    va_start(arguments, format);
    const int size = vasprintf(&line, format, arguments);
    va_end(arguments);
    if (size < 0)
        return CKR_HOST_MEMORY;
    line[size] = '\n';
    const CK_RV rv = bytes_append(text, view_of(line, (size_t)size + 1));
    free(line);
    return rv;
}

CK_RV file_replace(const char *path, struct view content)
{
    char draft[PATH_MAX];
    TRY(path_format(draft, "%s.%d~", path, (int)getpid()));
    TRY(path_make_folders(path));
    TRY(file_write(draft, content));
    if (rename(draft, path) == 0)
        return CKR_OK;
    const CK_RV rv = file_failure("write", path);
    unlink(draft);
    return rv;
}
