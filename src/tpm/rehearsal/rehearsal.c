#include "tpm/rehearsal/rehearsal.h"

#include "tpm/connection.h"

void tpm_begin_rehearsal(struct tpm *tpm)
{
    LOCK(&tpm->connection->mutex);
    tpm->connection->rehearsing = true;
}

CK_RV tpm_flush_abandoned(struct tpm *tpm)
{
    LOCK(&tpm->connection->mutex);
    tpm->connection->lost_track = true;
    return connection_establish(tpm->connection);
}
