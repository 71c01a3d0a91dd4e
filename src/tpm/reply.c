#include "tpm/reply.h"

#include <tss2/tss2_mu.h>

/* The replies that may come with no session: some bytes, and then fields that each have a size. */
static const struct layout {
    TPM2_CC command;
    size_t fixed;
    size_t fields;
} layouts[] = {
    {TPM2_CC_StartAuthSession, sizeof(TPM2_HANDLE), 1},
    {TPM2_CC_ReadPublic, 0, 3},
    {TPM2_CC_NV_ReadPublic, 0, 2},
    {TPM2_CC_ContextSave, sizeof(uint64_t) + 2 * sizeof(TPM2_HANDLE), 1},
    {TPM2_CC_ContextLoad, sizeof(TPM2_HANDLE), 0},
    {TPM2_CC_LoadExternal, sizeof(TPM2_HANDLE), 1},
    {TPM2_CC_VerifySignature, sizeof(TPM2_ST) + sizeof(TPM2_HANDLE), 1},
};

static size_t header_size(const uint8_t *message)
{
    return (size_t)read_big_endian(view_of(message + 2, 4));
}

uint32_t header_code(const uint8_t *message)
{
    return (uint32_t)read_big_endian(view_of(message + 6, 4));
}

static bool has_layout(struct view body, const struct layout *layout)
{
    size_t used = layout->fixed;
    for (size_t i = 0; i < layout->fields; i++) {
        if (used + 2 > body.size)
            return false;
        used += 2 + (size_t)read_big_endian(view_of(body.data + used, 2));
    }
    return used == body.size;
}

static bool has_capabilities(struct view body)
{
    size_t used = sizeof(TPMI_YES_NO);
    TPMS_CAPABILITY_DATA list = {0};
    return Tss2_MU_TPMS_CAPABILITY_DATA_Unmarshal(body.data, body.size, &used, &list) ==
           TSS2_RC_SUCCESS;
}

static bool has_pcr_values(struct view body)
{
    size_t used = sizeof(uint32_t);
    TPML_PCR_SELECTION selection = {0};
    TPML_DIGEST values = {0};
    return Tss2_MU_TPML_PCR_SELECTION_Unmarshal(body.data, body.size, &used, &selection) ==
               TSS2_RC_SUCCESS &&
           Tss2_MU_TPML_DIGEST_Unmarshal(body.data, body.size, &used, &values) == TSS2_RC_SUCCESS;
}

bool reply_is_whole(TPM2_CC command, struct view reply)
{
    if (reply.size < TPM_HEADER_SIZE || header_size(reply.data) != reply.size)
        return false;
    const struct view body = view_after(reply, TPM_HEADER_SIZE);
    if (header_code(reply.data) != TPM2_RC_SUCCESS)
        return body.size == 0;
    if (read_big_endian(view_of(reply.data, 2)) == TPM2_ST_SESSIONS)
        return true;
    for (size_t i = 0; i < LENGTH(layouts); i++)
        if (layouts[i].command == command)
            return has_layout(body, &layouts[i]);
    if (command == TPM2_CC_PCR_Read)
        return has_pcr_values(body);
    return command != TPM2_CC_GetCapability || has_capabilities(body);
}
