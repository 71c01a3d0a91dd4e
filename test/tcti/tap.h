/* Watches and disturbs the traffic between this program and its simulator. */
#pragma once

#include "support/assertions.h"
#include "tcti/filter.h"

/* Has every simulator that starts from now on play a chip, with the tap in place. */
void tap_play(const char *options);

/* Empties the record of the traffic, and calls off any fault. */
void tap_reset(void);

/* Commands that reached the TPM since tap_reset(), and those of one code. */
size_t tap_count(void);
size_t tap_count_of(TPM2_CC code);

/* How many of them the TPM counted as a wrong PIN. */
size_t tap_tries_spent(void);

/* All that crossed the bus, in either direction, since tap_reset(); and whether this did. */
struct view tap_traffic(void);
bool tap_saw(struct view bytes);

/* Each takes one of the TPM's slots, as another program would. */
void tap_occupy_session(void);
void tap_occupy_object(void);

enum fault {
    FAULT_POWER_CUT,     /* the TPM restarts before the command */
    FAULT_SUSPEND,       /* it sleeps and wakes before the command */
    FAULT_TAKEN_OVER,    /* it restarts, and another program's keys and sessions get its handles */
    FAULT_CUT_MIDWAY,    /* it runs the command, and restarts before it can answer */
    FAULT_LOST_COMMAND,  /* the command never arrives */
    FAULT_LOST_REPLY,    /* the command runs, and no reply comes */
    FAULT_SHORT_REPLY,   /* the reply lacks its second half, and its header does not say so */
    FAULT_CLIPPED_REPLY, /* the reply lacks its last byte, and its header agrees */
    FAULT_BAD_HMAC,      /* the last byte of a reply that has an HMAC is changed */
    FAULT_BAD_CONTENT,   /* a byte among the parameters of such a reply is changed */
    FAULT_GONE,          /* nothing answers from this command on, until tap_reset() */
    FAULT_CONTEXT_GAP,   /* TPM_RC_CONTEXT_GAP, where the command uses or starts a session */
    FAULTS,
};

const char *fault_name(enum fault fault);

/* Resets the tap, and has a fault strike the command with this number, from 0. */
void tap_arm(enum fault fault, size_t position);

/* The code of the command that it struck, or 0 if there was none. */
TPM2_CC tap_struck(void);
