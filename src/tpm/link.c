#include "tpm/link.h"

#include <stdlib.h>
#include <unistd.h>

static pthread_mutex_t links_mutex = PTHREAD_MUTEX_INITIALIZER;
static struct link *links;

/*
 * A forked child leaves its parent's links as they are. The parent still uses their handles, and
 * the child may have given their descriptors to other files, so even closing them would do harm.
 */
static bool is_inherited(const struct link *link)
{
    return link->process != getpid();
}

static bool wants_room(TSS2_RC rc)
{
    return rc == TPM2_RC_OBJECT_MEMORY || rc == TPM2_RC_SESSION_MEMORY || rc == TPM2_RC_MEMORY ||
           rc == TPM2_RC_OBJECT_HANDLES || rc == TPM2_RC_SESSION_HANDLES;
}

TSS2_RC link_execute(struct link *link, TSS2_RC prepared)
{
    if (link->broken)
        return TSS2_TCTI_RC_NO_CONNECTION;
    if (prepared != TSS2_RC_SUCCESS)
        return prepared;
    const TSS2_RC rc = transport_execute(&link->transport);
    const TSS2_RC layer = rc & TSS2_RC_LAYER_MASK;
    if (layer == TSS2_TCTI_RC_LAYER || layer == TSS2_SYS_RC_LAYER || layer == TSS2_MU_RC_LAYER)
        link->broken = link->lost_track = true;
    /* Only a new connection makes a resource manager let go of a session that is too old. */
    if (rc == TPM2_RC_CONTEXT_GAP)
        link->broken = true;
    if (wants_room(rc))
        link->lost_track = true;
    return rc;
}

void link_flush(struct link *link, TPM2_HANDLE *handle)
{
    if (*handle != 0 && link->transport.sys && !is_inherited(link))
        (void)link_execute(link, Tss2_Sys_FlushContext_Prepare(link->transport.sys, *handle));
    if (*handle != 0 && link->broken)
        link->lost_track = true;
    *handle = 0;
}

void link_end_session(struct link *link, struct tpm_session *session)
{
    link_flush(link, &session->handle);
    wipe(session, sizeof *session);
}

static void drop_proofs(struct link *link)
{
    for (struct tpm_proof *proof = link->proofs; proof; proof = proof->next)
        link_end_session(link, &proof->session);
}

void link_reset(struct link *link)
{
    link_flush(link, &link->key.handle);
    link_end_session(link, &link->session);
    link->primary_name.size = 0;
    if (!link->broken)
        return;
    drop_proofs(link);
    transport_close(&link->transport);
    link->broken = false;
}

static bool is_a_proof(const struct link *link, TPM2_HANDLE handle)
{
    for (const struct tpm_proof *proof = link->proofs; proof; proof = proof->next)
        if (proof->session.handle != 0 &&
            ((proof->session.handle ^ handle) & TPM2_HR_HANDLE_MASK) == 0)
            return true;
    return false;
}

/* A resource manager shows a client only its own. Without one, the others are of dead processes. */
static void flush_all_loaded(struct link *link, TPM2_HT type)
{
    TSS2_SYS_CONTEXT *sys = link->transport.sys;
    TPMI_YES_NO more;
    TPMS_CAPABILITY_DATA found;
    const TSS2_RC prepared = Tss2_Sys_GetCapability_Prepare(
        sys, TPM2_CAP_HANDLES, (uint32_t)type << TPM2_HR_SHIFT, TPM2_MAX_CAP_HANDLES);
    if (link_execute(link, prepared) != TSS2_RC_SUCCESS ||
        Tss2_Sys_GetCapability_Complete(sys, &more, &found) != TSS2_RC_SUCCESS ||
        found.capability != TPM2_CAP_HANDLES)
        return;
    TPML_HANDLE *handles = &found.data.handles;
    for (uint32_t i = 0; i < handles->count; i++)
        if (type == TPM2_HT_TRANSIENT || !is_a_proof(link, handles->handle[i]))
            link_flush(link, &handles->handle[i]);
}

CK_RV link_connect(struct link *link)
{
    if (is_inherited(link))
        return FAIL(CKR_FUNCTION_FAILED, "the TPM was opened before a fork; open it again");
    if (link->broken || link->lost_track)
        link_reset(link);
    if (!link->transport.sys)
        TRY(transport_open(&link->transport, link->tcti));
    if (link->lost_track) {
        link->lost_track = false;
        flush_all_loaded(link, TPM2_HT_TRANSIENT);
        flush_all_loaded(link, TPM2_HT_LOADED_SESSION);
    }
    return CKR_OK;
}

static CK_RV link_share(const char *tcti, struct link **out)
{
    LOCK(&links_mutex);
    struct link *link = links;
    while (link && (is_inherited(link) || strcmp(link->tcti, tcti) != 0))
        link = link->next;
    if (!link) {
        const size_t size = strlen(tcti) + 1;
        link = calloc(1, sizeof *link + size);
        if (!link)
            return CKR_HOST_MEMORY;
        link->tcti = memcpy(link + 1, tcti, size);
        link->process = getpid();
        pthread_mutex_init(&link->mutex, NULL);
        link->next = links;
        links = link;
    }
    link->users++;
    *out = link;
    return CKR_OK;
}

/* True if that was its last user. */
static bool link_unshare(struct link *link)
{
    LOCK(&links_mutex);
    if (--link->users > 0)
        return false;
    struct link **place = &links;
    while (*place != link)
        place = &(*place)->next;
    *place = link->next;
    return true;
}

CK_RV tpm_open(const char *tcti, const struct tpm_parent *parent, const struct tpm_chip *chip,
               struct tpm **out)
{
    struct tpm *tpm = calloc(1, sizeof *tpm);
    if (!tpm)
        return CKR_HOST_MEMORY;
    const CK_RV rv = link_share(tcti, &tpm->link);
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
    struct link *link = tpm->link;
    wipe(tpm, sizeof *tpm);
    free(tpm);
    if (is_inherited(link) || !link_unshare(link))
        return;
    link_reset(link);
    if (link->lost_track && link_connect(link) != CKR_OK)
        failure_forget();
    transport_close(&link->transport);
    pthread_mutex_destroy(&link->mutex);
    free(link);
}

void tpm_auth_clear(struct tpm_auth *auth)
{
    wipe(auth, sizeof *auth);
}
