#include "tpm/connection.h"

#include <stdlib.h>
#include <unistd.h>

static pthread_mutex_t connections_mutex = PTHREAD_MUTEX_INITIALIZER;
static struct tpm_connection *connections;

/*
 * A forked child leaves its parent's connections as they are. The parent still uses their handles,
 * and the child may have given their descriptors to other files, so even closing them would do
 * harm.
 */
static bool is_inherited(const struct tpm_connection *connection)
{
    return connection->process != getpid();
}

static bool wants_room(TSS2_RC rc)
{
    return rc == TPM2_RC_OBJECT_MEMORY || rc == TPM2_RC_SESSION_MEMORY || rc == TPM2_RC_MEMORY ||
           rc == TPM2_RC_OBJECT_HANDLES || rc == TPM2_RC_SESSION_HANDLES;
}

TSS2_RC connection_execute(struct tpm_connection *connection, TSS2_RC prepared)
{
    if (connection->broken)
        return TSS2_TCTI_RC_NO_CONNECTION;
    if (prepared != TSS2_RC_SUCCESS)
        return prepared;
    const TSS2_RC rc = transport_execute(&connection->transport);
    const TSS2_RC layer = rc & TSS2_RC_LAYER_MASK;
    if (layer == TSS2_TCTI_RC_LAYER || layer == TSS2_SYS_RC_LAYER || layer == TSS2_MU_RC_LAYER)
        connection->broken = connection->lost_track = true;
    /* Only a new connection makes a resource manager let go of a session that is too old. */
    if (rc == TPM2_RC_CONTEXT_GAP)
        connection->broken = true;
    if (wants_room(rc))
        connection->lost_track = true;
    return rc;
}

void connection_flush(struct tpm_connection *connection, TPM2_HANDLE *handle)
{
    if (*handle != 0 && connection->transport.sys && !is_inherited(connection))
        (void)connection_execute(connection,
                                 Tss2_Sys_FlushContext_Prepare(connection->transport.sys, *handle));
    if (*handle != 0 && connection->broken)
        connection->lost_track = true;
    *handle = 0;
}

void connection_end_session(struct tpm_connection *connection, struct tpm_session *session)
{
    connection_flush(connection, &session->handle);
    wipe(session, sizeof *session);
}

struct preparation *connection_preparation(const struct tpm_connection *connection)
{
    return (struct preparation *)connection->preparation.data;
}

void connection_end_preparation(struct tpm_connection *connection)
{
    struct preparation *prepared = connection_preparation(connection);
    if (!prepared)
        return;
    connection_flush(connection, &prepared->object.handle);
    connection_end_session(connection, &prepared->hmac);
    connection_end_session(connection, &prepared->policy);
    bytes_clear(&connection->preparation);
}

void connection_reset(struct tpm_connection *connection)
{
    connection_end_preparation(connection);
    connection_flush(connection, &connection->key.handle);
    connection_end_session(connection, &connection->session);
    connection->primary_name.size = 0;
    if (!connection->broken)
        return;
    connection_end_session(connection, &connection->proof_session);
    transport_close(&connection->transport);
    connection->broken = false;
}

bool connection_proves_in(const struct tpm_connection *connection, TPM2_HANDLE session)
{
    const TPM2_HANDLE ours = connection->proof_session.handle;
    return ours != 0 && ((ours ^ session) & TPM2_HR_HANDLE_MASK) == 0;
}

/* A resource manager shows a client only its own. Without one, the others are of dead processes. */
static void flush_all_loaded(struct tpm_connection *connection, TPM2_HT type)
{
    TSS2_SYS_CONTEXT *sys = connection->transport.sys;
    TPMI_YES_NO more;
    TPMS_CAPABILITY_DATA found;
    const TSS2_RC prepared = Tss2_Sys_GetCapability_Prepare(
        sys, TPM2_CAP_HANDLES, (uint32_t)type << TPM2_HR_SHIFT, TPM2_MAX_CAP_HANDLES);
    if (connection_execute(connection, prepared) != TSS2_RC_SUCCESS ||
        Tss2_Sys_GetCapability_Complete(sys, &more, &found) != TSS2_RC_SUCCESS ||
        found.capability != TPM2_CAP_HANDLES)
        return;
    TPML_HANDLE *handles = &found.data.handles;
    for (uint32_t i = 0; i < handles->count; i++)
        if (type == TPM2_HT_TRANSIENT || !connection_proves_in(connection, handles->handle[i]))
            connection_flush(connection, &handles->handle[i]);
}

CK_RV connection_establish(struct tpm_connection *connection)
{
    if (is_inherited(connection))
        return FAIL(CKR_FUNCTION_FAILED, "the TPM was opened before a fork; open it again");
    if (connection->broken || connection->lost_track)
        connection_reset(connection);
    if (!connection->transport.sys)
        TRY(transport_open(&connection->transport, connection->tcti));
    if (connection->lost_track) {
        connection->lost_track = false;
        flush_all_loaded(connection, TPM2_HT_TRANSIENT);
        flush_all_loaded(connection, TPM2_HT_LOADED_SESSION);
    }
    return CKR_OK;
}

static CK_RV connection_share(const char *tcti, struct tpm_connection **out)
{
    LOCK(&connections_mutex);
    struct tpm_connection *connection = connections;
    while (connection && (is_inherited(connection) || strcmp(connection->tcti, tcti) != 0))
        connection = connection->next;
    if (!connection) {
        const size_t size = strlen(tcti) + 1;
        connection = calloc(1, sizeof *connection + size);
        if (!connection)
            return CKR_HOST_MEMORY;
        connection->tcti = memcpy(connection + 1, tcti, size);
        connection->process = getpid();
        connection->preparation.locked = true;
        pthread_mutex_init(&connection->mutex, NULL);
        pthread_mutex_init(&connection->proofs_mutex, NULL);
        connection->next = connections;
        connections = connection;
    }
    connection->users++;
    *out = connection;
    return CKR_OK;
}

/* True if that was its last user. */
static bool connection_unshare(struct tpm_connection *connection)
{
    LOCK(&connections_mutex);
    if (--connection->users > 0)
        return false;
    struct tpm_connection **place = &connections;
    while (*place != connection)
        place = &(*place)->next;
    *place = connection->next;
    return true;
}

CK_RV tpm_open(const char *tcti, const struct tpm_parent *parent, const struct tpm_chip *chip,
               struct tpm **out)
{
    struct tpm *tpm = calloc(1, sizeof *tpm);
    if (!tpm)
        return CKR_HOST_MEMORY;
    const CK_RV rv = connection_share(tcti, &tpm->connection);
    if (rv != CKR_OK) {
        free(tpm);
        return rv;
    }
    if (parent)
        tpm->parent = *parent;
    if (chip)
        tpm->chip = *chip;
    *out = tpm;
    return CKR_OK;
}

void tpm_close(struct tpm *tpm)
{
    if (!tpm)
        return;
    struct tpm_connection *connection = tpm->connection;
    wipe(tpm, sizeof *tpm);
    free(tpm);
    if (is_inherited(connection) || !connection_unshare(connection))
        return;
    connection_reset(connection);
    /* If this fails too, its cause is that of the failure before, which the caller may yet show. */
    if (connection->lost_track)
        (void)!connection_establish(connection);
    transport_close(&connection->transport);
    pthread_mutex_destroy(&connection->mutex);
    pthread_mutex_destroy(&connection->proofs_mutex);
    free(connection);
}

void tpm_auth_clear(struct tpm_auth *auth)
{
    wipe(auth, sizeof *auth);
}
