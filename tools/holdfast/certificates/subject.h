#pragma once

#include "crypto/x509/signing.h"

/*
 * Adds a subject's fields, given as "/O=Example/CN=me" or, last first as in RFC 4514, as
 * "CN=me,O=Example". A backslash makes the next character plain. Else CKR_ARGUMENTS_BAD.
 */
MUST_USE CK_RV subject_parse(struct view text, struct identity *identity);
