/* Certificates in DER, one after another, as a TPM's NV or a maker's file holds them. */
#pragma once

#include "base/bytes.h"

enum {
    MAX_NAME_SIZE = 512
};

/*
 * Takes the next certificate off `rest`, without padding or an OCTET STRING around it. Only its
 * outline is checked. If there is none, `rest` is left with whatever follows the padding.
 */
bool bundle_next(struct view *rest, struct view *certificate);

/* Whether OpenSSL can parse it. It refuses some real ones, as for a zero before the serial. */
bool bundle_certificate_parses(struct view certificate);

/* The subject, even of a certificate that does not parse. Empty if there is none to be found. */
void bundle_certificate_subject(struct view certificate, char out[MAX_NAME_SIZE]);

/* Appends the certificates in `bundle` that parse. */
MUST_USE CK_RV bundle_append(struct bytes *chain, struct view bundle);
