/* Inside tpm/ only: a process's connection to one TPM, and what it keeps loaded between calls. */
#pragma once

#include <sys/types.h>

#include "tpm/session_crypto.h"
#include "tpm/transport.h"

/* Whatever a command names by handle. */
struct entity {
    TPM2_HANDLE handle; /* 0 for none */
    struct tpm_name name;
};

/* What tpm_prepare_for_pin() leaves for the job that sends the PIN. */
struct preparation {
    struct tpm_session policy;
    struct tpm_session hmac;
    struct tpm_public salted_to;
    int64_t started_ms; /* by monotonic_ms() */
    int64_t slept_ms;   /* how long the machine had slept by then */
    struct entity object;
    struct tpm_blob object_blob;
};

struct tpm_connection {
    struct tpm_connection *next; /* this and `users` are guarded by the list's lock */
    size_t users;
    char *tcti;
    pid_t process;   /* that made it */
    bool rehearsing; /* see rehearsal/rehearsal.h; the module has no code that sets it */

    pthread_mutex_t proofs_mutex; /* for this list and the PINs in it; taken last, and briefly */
    struct pin_proof *proofs;

    pthread_mutex_t mutex; /* guards the rest, and is held for a whole call */
    struct transport transport;
    bool broken;     /* the transport must be opened again */
    bool lost_track; /* the TPM may hold handles that nobody will flush */

    /* An HMAC session, or an idle policy session. No PIN and no root secret has crossed in it. */
    struct tpm_session session;
    struct tpm_public salted_to;
    struct entity key; /* or the storage key of a token with escrow */
    struct tpm_blob key_blob;

    /* Of all the proofs of a PIN that wait for their use, only `prover` has a session. */
    const struct pin_proof *prover;
    struct tpm_session proof_session; /* no handle once it is spent or lost */

    struct bytes preparation; /* empty, or one struct preparation in locked memory */

    /* The last primary key that was made from its template, which can take many seconds. */
    struct tpm_name primary_name;
    TPMS_CONTEXT primary_context;
};

struct tpm {
    struct tpm_connection *connection;
    struct tpm_chip chip;
    struct tpm_parent parent;      /* its public area is empty before there is a token */
    struct tpm_blob escrow_parent; /* empty unless the token has escrow */
};

/* The rest need the connection's lock. */

/* Opens the transport, and flushes handles that were lost track of. */
MUST_USE CK_RV connection_establish(struct tpm_connection *connection);

/* Executes the prepared command, and notes what a failure says about the connection. */
TSS2_RC connection_execute(struct tpm_connection *connection, TSS2_RC prepared);

/* These do their best, and forget the handle in any case. */
void connection_flush(struct tpm_connection *connection, TPM2_HANDLE *handle);
void connection_end_session(struct tpm_connection *connection, struct tpm_session *session);

/* NULL if there is none. */
struct preparation *connection_preparation(const struct tpm_connection *connection);
void connection_end_preparation(struct tpm_connection *connection);

/* Whether the session with this handle has the slot of `proof_session`. */
bool connection_proves_in(const struct tpm_connection *connection, TPM2_HANDLE session);

/* Drops all that may be stale. A proof's session is kept, unless the transport has to be closed. */
void connection_reset(struct tpm_connection *connection);
