/* Inside tpm/ only: one open TCTI, and the buffer in which commands and replies are marshalled. */
#pragma once

#include <tss2/tss2_sys.h>

#include "base/deadline.h"
#include "tpm/reply.h"

/* Starts as {0}, and must not move while it is open. */
struct transport {
    TSS2_TCTI_CONTEXT_COMMON_V1 framing; /* first, because tss2-sys takes this struct for a TCTI */
    TSS2_TCTI_CONTEXT *tcti;
    TSS2_SYS_CONTEXT *sys; /* NULL while closed */
    struct bytes memory;   /* behind `sys` */
    TPM2_CC command;       /* the last one */
    uint8_t *reply;        /* to it, inside `memory` */
    size_t reply_size;

    int descriptor;           /* on which replies come, or -1 if the TCTI does not say */
    struct deadline deadline; /* for the reply to the last command */
    bool reply_began;         /* tss2-sys asks for its size first */
    struct deadline rest;     /* follows a missed deadline, and outlasts transport_close() */
};

MUST_USE CK_RV transport_open(struct transport *transport, const char *tcti);
void transport_close(struct transport *transport);

/*
 * Sends the prepared command, and again for as long as the TPM says that it has not run it. A
 * signal does not end the wait for the reply. A deadline does, if the TCTI allows of one.
 */
TSS2_RC transport_execute(struct transport *transport);

/* Erases the last command and reply, which may have held secrets in the clear. */
void transport_wipe(struct transport *transport);
