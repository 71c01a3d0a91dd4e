/* Naming what a file is, if it is not one that Holdfast reads. */
#pragma once

#include "base/bytes.h"

/* CKR_DATA_INVALID, with the name and the way to convert it, if it starts as such a format does. */
MUST_USE CK_RV refuse_binary_format(struct view content);

/* Always CKR_DATA_INVALID. Says what a text with no key or certificate is, as far as it can. */
MUST_USE CK_RV refuse_text(struct view text);
