/* Inside tpm/ only: between the TPM's structures and the forms that the rest of Holdfast uses. */
#pragma once

#include <tss2/tss2_mu.h>

#include "tpm/public_area.h"

/* A view of a TPM2B, and a copy into one that has room for it. */
#define TPM2B_VIEW(holder) view_of((holder).buffer, (holder).size)
#define TPM2B_SET(holder, content) ((holder).size = copy_sized((holder).buffer, (content)))

/* A structure of this type that is wiped when it leaves scope. Always initialise it. */
#define WIPED(type) CLEANUP(type##_wipe) type
/* NOLINTBEGIN(bugprone-macro-parentheses): a type cannot be put in parentheses. */
#define DEFINE_WIPED(type)                              \
    UNUSED static inline void type##_wipe(type *holder) \
    {                                                   \
        wipe(holder, sizeof *holder);                   \
    }
/* NOLINTEND(bugprone-macro-parentheses) */

DEFINE_WIPED(TPM2B_AUTH)
DEFINE_WIPED(TPM2B_DATA)
DEFINE_WIPED(TPM2B_ECC_POINT)
DEFINE_WIPED(TPM2B_MAX_BUFFER)
DEFINE_WIPED(TPM2B_PRIVATE)
DEFINE_WIPED(TPM2B_PUBLIC_KEY_RSA)
DEFINE_WIPED(TPM2B_SENSITIVE)
DEFINE_WIPED(TPM2B_SENSITIVE_CREATE)
DEFINE_WIPED(TPM2B_SENSITIVE_DATA)

static inline uint16_t copy_sized(uint8_t *buffer, struct view content)
{
    view_copy(buffer, content);
    return (uint16_t)content.size;
}

/* Writes a big-endian number in exactly `size` bytes; false if it does not fit. */
MUST_USE bool pad_number(struct view number, uint8_t *out, size_t size);

/* HASH_NONE and TPM2_ALG_NULL, CURVE_NONE and TPM2_ECC_NONE, where the other side has no match. */
enum hash hash_from_tpm(TPM2_ALG_ID algorithm);
TPM2_ALG_ID hash_to_tpm(enum hash hash);
enum curve curve_from_tpm(TPM2_ECC_CURVE curve);
TPM2_ECC_CURVE curve_to_tpm(enum curve curve);

void point_to_tpm(const struct public_key *key, TPMS_ECC_POINT *out);

MUST_USE CK_RV public_area_read(const struct tpm_public *area, TPM2B_PUBLIC *out);
MUST_USE CK_RV public_area_write(const TPM2B_PUBLIC *area, struct tpm_public *out);
MUST_USE CK_RV private_area_read(const struct tpm_private *area, TPM2B_PRIVATE *out);
MUST_USE CK_RV private_area_write(const TPM2B_PRIVATE *area, struct tpm_private *out);

/* The Name of an object or an NV index, from its marshalled public area with no size prefix. */
MUST_USE CK_RV name_of(TPM2_ALG_ID algorithm, struct view marshalled, struct tpm_name *out);
