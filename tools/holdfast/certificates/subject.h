#pragma once

#include "crypto/x509/signing.h"

/*
 * Adds a subject's fields, given as `openssl req -subj` takes them, "/O=Example/CN=me+UID=7", or
 * last first as in RFC 4514, "CN=me+UID=7,O=Example". Else CKR_ARGUMENTS_BAD. Where OpenSSL would
 * drop an unknown field or a plus at the end, this refuses.
 */
MUST_USE CK_RV subject_parse(struct view text, struct identity *identity);
