/* The files that the two sides of an attestation send each other. */
#pragma once

#include "attest/messages.h"
#include "cli/verb.h"

/*
 * Replaces `out` with a PEM block of this type, even a quoted one. A NULL path is standard input.
 */
MUST_USE CK_RV attest_file_read(const char *path, const char *type, struct bytes *out);
