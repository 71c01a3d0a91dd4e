#include "tpm/tcti.h"

#include <dirent.h>
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <tss2/tss2_rc.h>
#include <tss2/tss2_tctildr.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/deadline.h"
#include "base/log.h"
#include "base/settings.h"

#define TABRMD_LIBRARY "libtss2-tcti-tabrmd.so.0"

enum {
    PROBE_TIMEOUT_MS = 1000,
    LONGEST_CONNECT_SECONDS = 60,
};

bool tcti_was_interrupted(TSS2_RC rc)
{
    return rc == TSS2_TCTI_RC_IO_ERROR && errno == EINTR;
}

/*
 * tpm2-tss writes to standard error unless its variable says otherwise, and each of its files reads
 * that variable when it first logs. setenv() could free the array under another thread's getenv(),
 * so this swaps in a longer one and frees nothing.
 */
static void silence_tss(void)
{
    static const char entry[] = "TSS2_LOG=all+none";
    static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
    static char **ours;
    LOCK(&mutex);
    if (ours || log_wants(LOG_LEVEL_ERROR) || setting("TSS2_LOG"))
        return;
    char **const old = environ;
    size_t length = 0;
    while (old && old[length])
        length++;
    ours = calloc(1, (length + 2) * sizeof *ours + sizeof entry);
    if (!ours)
        return;
    ours[0] = memcpy(&ours[length + 2], entry, sizeof entry);
    view_copy(&ours[1], view_of(old, length * sizeof *old));
    __atomic_store_n(&environ, ours, __ATOMIC_RELEASE);
}

static CK_RV explain_permission(const char *device)
{
    struct stat status;
    struct group group;
    struct group *found = NULL;
    char names[4096];
    if (stat(device, &status) == 0 && status.st_gid != 0)
        (void)getgrgid_r(status.st_gid, &group, names, sizeof names, &found);
    const char *name = found ? found->gr_name : "tss";
    return FAIL(CKR_NO_PERMISSION,
                "no permission to use %s: join the group %s with `sudo usermod -aG %s $USER`, "
                "then log in again",
                device, name, name);
}

static CK_RV explain_failure(const char *tcti, TSS2_RC rc)
{
    static const char prefix[] = "device:";
    if ((rc & ~TSS2_RC_LAYER_MASK) == TSS2_BASE_RC_MEMORY)
        return CKR_HOST_MEMORY;
    if (strncmp(tcti, prefix, strlen(prefix)) == 0) {
        const char *device = tcti + strlen(prefix);
        const int error = faccessat(AT_FDCWD, device, R_OK | W_OK, AT_EACCESS) == 0 ? 0 : errno;
        if (error == EACCES || error == EPERM)
            return explain_permission(device);
        if (error == ENOENT)
            return FAIL(CKR_NO_TPM,
                        "no TPM 2.0 found: %s does not exist; turn the TPM on in the firmware's "
                        "settings, or set HOLDFAST_TCTI",
                        device);
    }
    return FAIL(CKR_NO_TPM,
                "no TPM answers at \"%s\" (%s); check that it is running, and HOLDFAST_TCTI", tcti,
                Tss2_RC_Decode(rc));
}

static bool is_loaded_tabrmd(const char *library)
{
    void *handle = dlopen(library, RTLD_LAZY | RTLD_NOLOAD);
    const bool found = handle && dlsym(handle, "Tss2_Tcti_Tabrmd_Init");
    if (handle)
        (void)dlclose(handle);
    return found;
}

/* A TCTI's name may hold others, as in "pcap:tabrmd", and may be the path of a library. */
static bool leads_to_tabrmd(const char *tcti)
{
    char parts[PATH_MAX];
    (void)snprintf(parts, sizeof parts, "%s", tcti);
    char *rest = parts;
    for (const char *part; (part = strsep(&rest, ":"));)
        if (strcmp(part, "tabrmd") == 0 || strstr(part, "tcti-tabrmd") ||
            (strstr(part, ".so") && is_loaded_tabrmd(part)))
            return true;
    return false;
}

bool tcti_has_resource_manager(const char *name)
{
    return strstr(name, "device:/dev/tpmrm") || leads_to_tabrmd(name);
}

static bool has_thread_named(const char *name_and_newline)
{
    DIR *threads = opendir("/proc/self/task");
    bool found = false;
    for (const struct dirent *entry; threads && !found && (entry = readdir(threads));) {
        char path[NAME_MAX + sizeof "/comm"];
        char name[32] = "";
        (void)snprintf(path, sizeof path, "%s/comm", entry->d_name);
        const int fd = openat(dirfd(threads), path, O_RDONLY | O_CLOEXEC);
        if (fd < 0)
            continue;
        found = read(fd, name, sizeof name - 1) > 0 && strcmp(name, name_and_newline) == 0;
        (void)close(fd);
    }
    if (threads)
        (void)closedir(threads);
    return found;
}

/*
 * tpm2-abrmd's TCTI is never unloaded, and connects through a thread of GLib's. A forked child has
 * the library without the thread, and would wait for it for good. Our own record cannot tell, since
 * the parent may have used that TCTI through another library, or have unloaded this module.
 */
static CK_RV refuse_inherited_tabrmd(const char *tcti)
{
    static _Atomic pid_t cleared;
    if (cleared == getpid() || !is_loaded_tabrmd(TABRMD_LIBRARY) || has_thread_named("gdbus\n")) {
        cleared = getpid();
        return CKR_OK;
    }
    if (!leads_to_tabrmd(tcti))
        return CKR_OK;
    return FAIL(CKR_DEVICE_ERROR,
                "this process was forked from one that had used tpm2-abrmd, whose library cannot "
                "work after a fork; set HOLDFAST_TCTI to " DEFAULT_TCTI
                ", or use the TPM only after forking");
}

static _Thread_local bool loading;

/* The cmd TCTI forks a program, ends it with SIGTERM and waits. The host may have blocked that. */
static void unblock_sigterm_in_child(void)
{
    if (!loading)
        return;
    sigset_t term;
    (void)sigemptyset(&term);
    (void)sigaddset(&term, SIGTERM);
    (void)pthread_sigmask(SIG_UNBLOCK, &term, NULL);
}

__attribute__((constructor)) static void watch_forks(void)
{
    (void)pthread_atfork(NULL, NULL, unblock_sigterm_in_child);
}

/*
 * The device TCTI starts over if a signal comes while it opens, so under a fast timer it would
 * never finish. It takes two seconds at most. Others may start a program, which inherits the mask.
 */
static TSS2_RC load_undisturbed(const char *name, TSS2_TCTI_CONTEXT **out)
{
    sigset_t held_back;
    sigset_t before;
    (void)(strstr(name, "device:") && !strstr(name, "cmd:") ? sigfillset(&held_back)
                                                            : sigemptyset(&held_back));
    (void)pthread_sigmask(SIG_BLOCK, &held_back, &before);
    errno = 0;
    loading = true;
    const TSS2_RC rc = Tss2_TctiLdr_Initialize(name, out);
    loading = false;
    const int error = errno;
    (void)pthread_sigmask(SIG_SETMASK, &before, NULL);
    /* tpm2-tss 4.1 leaves a blank context behind, which its own Finalize will not take. */
    if (rc != TSS2_RC_SUCCESS)
        free(TAKE(*out));
    errno = error;
    return rc;
}

/*
 * The device TCTI opens with a command of its own, and gives up on it after a second. A chip that
 * is making a key for another program takes far longer, and is not missing for that.
 */
static TSS2_RC connect_patiently(const char *name, TSS2_TCTI_CONTEXT **out)
{
    const struct deadline deadline = deadline_in(LONGEST_CONNECT_SECONDS);
    for (;;) {
        const int64_t started = monotonic_ms();
        const TSS2_RC rc = load_undisturbed(name, out);
        const bool passing =
            tcti_was_interrupted(rc) ||
            (rc == TSS2_TCTI_RC_IO_ERROR && monotonic_ms() - started >= PROBE_TIMEOUT_MS);
        if (!passing || milliseconds_until(deadline) == 0)
            return rc;
    }
}

CK_RV tcti_load(const char *name, TSS2_TCTI_CONTEXT **out)
{
    TRY(refuse_inherited_tabrmd(name));
    silence_tss();
    const TSS2_RC rc = connect_patiently(name, out);
    return rc == TSS2_RC_SUCCESS ? CKR_OK : explain_failure(name, rc);
}
