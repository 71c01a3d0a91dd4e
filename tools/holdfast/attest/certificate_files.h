/* The certificates that --ca and --certificate name. */
#pragma once

#include "base/bytes.h"

/*
 * Appends, in DER, the certificates of a PEM or DER file. One that cannot be parsed is skipped with
 * a message. It is CKR_BAD_INPUT if none is left, and CKR_USAGE if the file holds an attestation
 * request or answer.
 */
MUST_USE CK_RV certificate_file_read(const char *path, struct bytes *chain);

/* The same for a file, or for all the files in and below a folder, hidden ones aside. */
MUST_USE CK_RV authorities_read(const char *path, struct bytes *chain);
