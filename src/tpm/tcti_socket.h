/*
 * Inside tpm/ only: deadlines for the TCTIs that wait on a socket and take none.
 *
 * Those of swtpm, mssim and tpm2-abrmd wait for a server while they are loaded, so it is greeted
 * first. swtpm's also hides the socket of each command, so the commands are carried here.
 */
#pragma once

#include <tss2/tss2_tcti.h>

#include "base/bytes.h"
#include "base/deadline.h"

/* True only if the deadline passed. Loading the TCTI will show any other fault, with its cause. */
bool tcti_server_is_silent(const char *name, struct deadline deadline);

bool tcti_is_swtpm(const char *name);

/* The socket on which the reply will come, or -1. */
int swtpm_transmit(const char *name, struct view command, struct deadline deadline);

/* As Tss2_Tcti_Receive(). With a `reply` it closes the socket. */
TSS2_RC swtpm_receive(int socket, size_t *size, uint8_t *reply, struct deadline deadline);
