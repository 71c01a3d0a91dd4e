#include "tpm/transport.h"

#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <time.h>
#include <tss2/tss2_rc.h>
#include <tss2/tss2_tctildr.h>
#include <unistd.h>

#include "base/log.h"
#include "base/settings.h"

enum {
    PROBE_TIMEOUT_MS = 1000,
    LONGEST_CONNECT_MS = 60000,
    LONGEST_PAUSE_MS = 1000,
    MOST_RESENDS = 30, /* about 20 s in all, which outlasts a self-test */
};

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

static TSS2_RC transmit(TSS2_TCTI_CONTEXT *context, size_t size, const uint8_t *command)
{
    struct transport *transport = (struct transport *)context;
    transport->command = header_code(command);
    return Tss2_Tcti_Transmit(transport->tcti, size, command);
}

static TSS2_RC receive(TSS2_TCTI_CONTEXT *context, size_t *size, uint8_t *reply, int32_t timeout)
{
    struct transport *transport = (struct transport *)context;
    const TSS2_RC rc = Tss2_Tcti_Receive(transport->tcti, size, reply, timeout);
    if (rc != TSS2_RC_SUCCESS || !reply)
        return rc;
    if (!reply_is_whole(transport->command, view_of(reply, *size)))
        return TSS2_TCTI_RC_MALFORMED_RESPONSE;
    transport->reply = reply;
    transport->reply_size = *size;
    return TSS2_RC_SUCCESS;
}

/* A program that the host starts must not inherit the keys and sessions that are loaded. */
static void close_on_exec(TSS2_TCTI_CONTEXT *tcti)
{
    TSS2_TCTI_POLL_HANDLE handle = {.fd = -1};
    size_t length = 1;
    if (Tss2_Tcti_GetPollHandles(tcti, &handle, &length) == TSS2_RC_SUCCESS && handle.fd >= 0)
        (void)fcntl(handle.fd, F_SETFD, FD_CLOEXEC);
}

static TSS2_RC start_afresh(struct transport *transport)
{
    transport->sys = (TSS2_SYS_CONTEXT *)transport->memory.data;
    return Tss2_Sys_Initialize(transport->sys, transport->memory.size,
                               (TSS2_TCTI_CONTEXT *)transport, NULL);
}

static int64_t now_ms(void)
{
    struct timespec now = {0};
    (void)clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

/*
 * The device TCTI opens with a command of its own, and gives up on it after a second. A chip that
 * is making a key for another program takes far longer, and is not missing for that.
 */
static TSS2_RC connect_patiently(const char *name, TSS2_TCTI_CONTEXT **out)
{
    const int64_t first = now_ms();
    for (int64_t started = first;; started = now_ms()) {
        const TSS2_RC rc = Tss2_TctiLdr_Initialize(name, out);
        /* tpm2-tss 4.1 leaves a blank context behind, which its own Finalize will not take. */
        if (rc != TSS2_RC_SUCCESS)
            free(TAKE(*out));
        if (rc != TSS2_TCTI_RC_IO_ERROR || now_ms() - started < PROBE_TIMEOUT_MS ||
            now_ms() - first > LONGEST_CONNECT_MS)
            return rc;
    }
}

CK_RV transport_open(struct transport *transport, const char *tcti)
{
    silence_tss();
    *transport = (struct transport){
        .framing = {.version = 1, .transmit = transmit, .receive = receive},
        .memory = LOCKED_BYTES,
    };
    TRY(bytes_resize(&transport->memory, Tss2_Sys_GetContextSize(0)));
    TSS2_RC rc = connect_patiently(tcti, &transport->tcti);
    if (rc == TSS2_RC_SUCCESS)
        rc = start_afresh(transport);
    if (rc != TSS2_RC_SUCCESS) {
        transport_close(transport);
        return explain_failure(tcti, rc);
    }
    close_on_exec(transport->tcti);
    return CKR_OK;
}

void transport_close(struct transport *transport)
{
    if (transport->tcti)
        Tss2_TctiLdr_Finalize(&transport->tcti);
    bytes_clear(&transport->memory);
    *transport = (struct transport){0};
}

static bool is_busy(TSS2_RC rc)
{
    return rc == TPM2_RC_RETRY || rc == TPM2_RC_YIELDED || rc == TPM2_RC_TESTING ||
           rc == TPM2_RC_NV_RATE;
}

TSS2_RC transport_execute(struct transport *transport)
{
    TSS2_RC rc = Tss2_Sys_Execute(transport->sys);
    long pause_ms = 0;
    for (uint32_t resends = 0; is_busy(rc) && resends < MOST_RESENDS; resends++) {
        const struct timespec pause = {pause_ms / 1000, pause_ms % 1000 * 1000000};
        (void)nanosleep(&pause, NULL);
        pause_ms = pause_ms < LONGEST_PAUSE_MS / 2 ? 2 * pause_ms + 1 : LONGEST_PAUSE_MS;
        rc = Tss2_Sys_Execute(transport->sys);
    }
    return rc;
}

void transport_wipe(struct transport *transport)
{
    if (!transport->sys)
        return;
    wipe(transport->memory.data, transport->memory.size);
    (void)start_afresh(transport);
}
