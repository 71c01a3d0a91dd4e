#include "tpm/transport.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <time.h>
#include <tss2/tss2_tctildr.h>

#include "tpm/tcti.h"

enum {
    LONGEST_COMMAND_SECONDS = 120,    /* with a wait for another program's key to be made */
    LONGEST_KEY_MAKING_SECONDS = 360, /* Linux itself gives a chip five minutes */
    REST_SECONDS = 10,                /* after silence, so that one call does not wait again */
    LONGEST_PAUSE_MS = 1000,
    MOST_RESENDS = 30, /* about 20 s in all, which outlasts a self-test */
};

static TSS2_RC transmit(TSS2_TCTI_CONTEXT *context, size_t size, const uint8_t *command)
{
    struct transport *transport = (struct transport *)context;
    transport->command = header_code(command);
    const bool makes_key =
        transport->command == TPM2_CC_Create || transport->command == TPM2_CC_CreatePrimary;
    transport->deadline =
        deadline_in(makes_key ? LONGEST_KEY_MAKING_SECONDS : LONGEST_COMMAND_SECONDS);
    transport->reply_began = false;
    for (;;) {
        errno = 0;
        const TSS2_RC rc = Tss2_Tcti_Transmit(transport->tcti, size, command);
        if (!tcti_was_interrupted(rc) || milliseconds_until(transport->deadline) == 0)
            return rc;
    }
}

/* Some TCTIs ignore a timeout, or lose the reply to a signal, so their descriptor comes first. */
static TSS2_RC receive_within(struct transport *transport, size_t *size, uint8_t *reply,
                              int32_t timeout)
{
    errno = 0;
    if (!transport->reply_began && transport->descriptor >= 0) {
        const int ready = poll(&(struct pollfd){transport->descriptor, POLLIN, 0}, 1, timeout);
        if (ready <= 0)
            return ready == 0 ? TSS2_TCTI_RC_TRY_AGAIN : TSS2_TCTI_RC_IO_ERROR;
    }
    transport->reply_began = true;
    return Tss2_Tcti_Receive(transport->tcti, size, reply, timeout);
}

static TSS2_RC receive_in_time(struct transport *transport, size_t *size, uint8_t *reply)
{
    /* TRY_AGAIN stands for a timeout, or for a reply that comes in pieces, of a byte at least. */
    for (size_t pieces = 0; pieces < TPM2_MAX_RESPONSE_SIZE;) {
        const int left = milliseconds_until(transport->deadline);
        /* A process that was stopped past the deadline still takes a reply that is there. */
        const TSS2_RC rc = receive_within(transport, size, reply, left);
        if (rc != TSS2_TCTI_RC_TRY_AGAIN && !tcti_was_interrupted(rc))
            return rc;
        if (left == 0)
            break;
        pieces += rc == TSS2_TCTI_RC_TRY_AGAIN;
    }
    return TSS2_TCTI_RC_TRY_AGAIN;
}

static TSS2_RC receive(TSS2_TCTI_CONTEXT *context, size_t *size, uint8_t *reply,
                       UNUSED int32_t timeout)
{
    struct transport *transport = (struct transport *)context;
    const TSS2_RC rc = receive_in_time(transport, size, reply);
    if (rc == TSS2_TCTI_RC_TRY_AGAIN) {
        transport->rest = deadline_in(REST_SECONDS);
        return TSS2_TCTI_RC_IO_ERROR;
    }
    if (rc != TSS2_RC_SUCCESS || !reply)
        return rc;
    if (!reply_is_whole(transport->command, view_of(reply, *size)))
        return TSS2_TCTI_RC_MALFORMED_RESPONSE;
    transport->reply = reply;
    transport->reply_size = *size;
    return TSS2_RC_SUCCESS;
}

static int descriptor_of(TSS2_TCTI_CONTEXT *tcti)
{
    TSS2_TCTI_POLL_HANDLE handle = {.fd = -1};
    size_t length = 1;
    return Tss2_Tcti_GetPollHandles(tcti, &handle, &length) == TSS2_RC_SUCCESS ? handle.fd : -1;
}

static TSS2_RC start_afresh(struct transport *transport)
{
    transport->sys = (TSS2_SYS_CONTEXT *)transport->memory.data;
    return Tss2_Sys_Initialize(transport->sys, transport->memory.size,
                               (TSS2_TCTI_CONTEXT *)transport, NULL);
}

CK_RV transport_open(struct transport *transport, const char *tcti)
{
    if (milliseconds_until(transport->rest) > 0)
        return FAIL(CKR_DEVICE_ERROR,
                    "the TPM at \"%s\" gave no answer for minutes; end any program that holds it, "
                    "or restart it or its resource manager",
                    tcti);
    *transport = (struct transport){
        .framing = {.version = 1, .transmit = transmit, .receive = receive},
        .memory = LOCKED_BYTES,
    };
    TRY(bytes_resize(&transport->memory, Tss2_Sys_GetContextSize(0)));
    CK_RV rv = tcti_load(tcti, &transport->tcti);
    if (rv == CKR_OK && start_afresh(transport) != TSS2_RC_SUCCESS)
        rv = FAIL(CKR_NO_TPM, "tpm2-tss's library for commands would not start");
    if (rv != CKR_OK) {
        transport_close(transport);
        return rv;
    }
    transport->descriptor = descriptor_of(transport->tcti);
    /* A program that the host starts must not inherit the keys and sessions that are loaded. */
    if (transport->descriptor >= 0)
        (void)fcntl(transport->descriptor, F_SETFD, FD_CLOEXEC);
    return CKR_OK;
}

void transport_close(struct transport *transport)
{
    if (transport->tcti)
        Tss2_TctiLdr_Finalize(&transport->tcti);
    bytes_clear(&transport->memory);
    *transport = (struct transport){.rest = transport->rest};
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
        struct timespec pause = {pause_ms / 1000, pause_ms % 1000 * 1000000};
        while (nanosleep(&pause, &pause) != 0 && errno == EINTR)
            continue;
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
