/*
 * This program's own swtpm, on Unix sockets. Two variables turn it into another chip:
 *
 *   HOLDFAST_TEST_TCTI_PREFIX  goes before its TCTI, to put a filtering TCTI in between
 *   HOLDFAST_TEST_PROVISION    a program to run on each new TPM, with TPM2TOOLS_TCTI set
 */
#pragma once

#include "support/assertions.h"

/* Starts a new TPM, in place of any other, and sets HOLDFAST_TCTI and TPM2TOOLS_TCTI. */
void simulator_start(void);

/* Cuts the power, and restores it. What is persistent stays. */
void simulator_stop(void);
void simulator_power_on(void);

/* Stops the program where it is, and lets it go on. Its sockets stay open meanwhile. */
void simulator_pause(void);
void simulator_resume(void);

void simulator_reset(void);   /* a power cut */
void simulator_restart(void); /* an orderly reboot */
void simulator_suspend(void); /* sleep and wake: loaded objects and sessions are lost */
void simulator_clear(void);   /* TPM2_Clear, as the firmware's menu does it */

/* Records an event in a PCR's SHA-256 bank. It is the same event each time. */
void simulator_extend(uint8_t pcr);

const char *simulator_tcti(void);      /* with the prefix */
const char *simulator_bare_tcti(void); /* without it */

/* Sends one marshalled command, past any filter, and returns the response. */
struct chunk simulator_exchange(struct view command);

/* How many handles of a type (TPM2_HT_TRANSIENT, TPM2_HT_NV_INDEX and so on) exist. */
size_t simulator_count_handles(uint8_t type);

/*
 * Puts tpm2-abrmd, on a private D-Bus, in front of the TPM and points HOLDFAST_TCTI at it, so that
 * several processes can share the TPM. It ends when the TPM stops.
 */
void simulator_start_resource_manager(void);
