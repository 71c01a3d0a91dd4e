#include "cli/program.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/text.h"

#define MEMORY_FILE_FAILED \
    FAIL(CKR_FUNCTION_FAILED, "cannot keep a file in memory: %s", strerror(errno))

enum {
    STATUS_CANNOT_RUN = 127 /* as in a shell */
};

void memory_file_clear(struct memory_file *file)
{
    if (file->descriptor >= 0)
        close(file->descriptor);
}

CK_RV memory_file_make(struct view content, struct memory_file *file)
{
    file->descriptor = memfd_create("holdfast", MFD_CLOEXEC);
    if (file->descriptor < 0 || fchmod(file->descriptor, 0600) != 0 ||
        (content.size > 0 &&
         pwrite(file->descriptor, content.data, content.size, 0) != (ssize_t)content.size))
        return MEMORY_FILE_FAILED;
    return CKR_OK;
}

CK_RV memory_file_read(struct memory_file file, struct bytes *out)
{
    struct stat status;
    if (fstat(file.descriptor, &status) != 0)
        return MEMORY_FILE_FAILED;
    TRY(bytes_resize(out, (size_t)status.st_size));
    if (pread(file.descriptor, out->data, out->size, 0) != (ssize_t)out->size)
        return MEMORY_FILE_FAILED;
    return CKR_OK;
}

static char *environment_entry(const char *name)
{
    for (char **entry = environ; name && *entry; entry++)
        if (view_equal(view_of(*entry, strcspn(*entry, "=")), view_of_string(name)))
            return *entry;
    return NULL;
}

/* In the child. Ctrl-C does not reach a session of its own, so it is made to end with `parent`. */
static _Noreturn void become(const struct program *program, pid_t parent, int input, int messages)
{
    const int descriptors[] = {input, messages, messages,
                               program->file ? program->file->descriptor : -1};
    char *const environment[] = {environment_entry(program->variable), NULL};
    if (setsid() < 0 || prctl(PR_SET_PDEATHSIG, SIGKILL) != 0 || getppid() != parent)
        _exit(STATUS_CANNOT_RUN);
    for (int i = 0; i < (int)LENGTH(descriptors) && descriptors[i] >= 0; i++)
        if (dup2(descriptors[i], i) < 0 || fcntl(i, F_SETFD, 0) != 0)
            _exit(STATUS_CANNOT_RUN);
    execvpe(program->words[0], (char *const *)program->words, environment);
    _exit(STATUS_CANNOT_RUN);
}

CK_RV program_run(const struct program *program, struct outcome *out)
{
    AUTO(memory_file) input = {-1};
    AUTO(memory_file) messages = {-1};
    TRY(memory_file_make(program->input, &input));
    TRY(memory_file_make(NO_BYTES, &messages));

    const pid_t parent = getpid();
    const pid_t child = fork();
    if (child == 0)
        become(program, parent, input.descriptor, messages.descriptor);
    int status = 0;
    if (child < 0 || TEMP_FAILURE_RETRY(waitpid(child, &status, 0)) != child)
        return FAIL(CKR_FUNCTION_FAILED, "cannot run %s: %s", program->words[0], strerror(errno));
    if (WIFEXITED(status) && WEXITSTATUS(status) == STATUS_CANNOT_RUN)
        return FAIL(CKR_FUNCTION_FAILED, "cannot run %s; install %s", program->words[0],
                    program->package);

    *out = (struct outcome){.succeeded = WIFEXITED(status) && WEXITSTATUS(status) == 0};
    ssize_t size = pread(messages.descriptor, out->messages, sizeof out->messages - 1, 0);
    while (size > 0 && text_is_space((uint8_t)out->messages[size - 1]))
        out->messages[--size] = '\0';
    return CKR_OK;
}
