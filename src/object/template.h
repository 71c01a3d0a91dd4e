/* An application's template, on its way in. */
#pragma once

#include "base/attributes.h"

/*
 * Copies it deeply into an empty `out`, in the portable form and within the limits of
 * base/attributes.h. Unknown types are kept as bytes.
 */
MUST_USE CK_RV template_read(const CK_ATTRIBUTE *template, CK_ULONG length, struct attributes *out);
