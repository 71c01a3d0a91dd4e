/* Inside tpm/ only: a process's connection to one TPM, and what it keeps loaded between calls. */
#pragma once

#include <sys/types.h>

#include "tpm/arithmetic.h"
#include "tpm/transport.h"

/* Whatever a command names by handle. */
struct entity {
    TPM2_HANDLE handle; /* 0 for none */
    struct tpm_name name;
};

struct tpm_proof {
    struct link *link;
    struct tpm_proof *next;
    struct tpm_session session; /* no handle once it is spent or lost */
    bool spent;
    bool parked; /* saved in `context`, to leave the TPM's few slots free */
    TPMS_CONTEXT context;
};

struct link {
    struct link *next; /* this and `users` are guarded by the list's lock */
    size_t users;
    char *tcti;
    pid_t process; /* that made it */

    pthread_mutex_t mutex; /* guards the rest, and is held for a whole call */
    struct transport transport;
    bool broken;     /* the transport must be opened again */
    bool lost_track; /* the TPM may hold handles that nobody will flush */

    struct tpm_session session;
    struct tpm_public salted_to;
    struct entity key;
    struct tpm_blob key_blob;
    struct tpm_proof *proofs; /* at most one is loaded */

    /* The last primary key that was made from its template, which can take many seconds. */
    struct tpm_name primary_name;
    TPMS_CONTEXT primary_context;
};

struct tpm {
    struct link *link;
    struct tpm_chip chip;
    struct tpm_parent parent; /* its public area is empty before there is a token */
};

/* The rest need the link's lock. */

/* Opens the transport, and flushes handles that were lost track of. */
MUST_USE CK_RV link_connect(struct link *link);

/* Executes the prepared command, and notes what a failure says about the link. */
TSS2_RC link_execute(struct link *link, TSS2_RC prepared);

/* These do their best, and forget the handle in any case. */
void link_flush(struct link *link, TPM2_HANDLE *handle);
void link_end_session(struct link *link, struct tpm_session *session);

/* Drops all that may be stale. Proofs are kept, unless the transport has to be closed. */
void link_reset(struct link *link);
