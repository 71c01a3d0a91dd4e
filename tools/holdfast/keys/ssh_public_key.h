/* Public keys as OpenSSH writes them. */
#pragma once

#include "crypto/ssh_key.h"

/* Prints the authorized_keys line. */
MUST_USE CK_RV ssh_print_line(const struct public_key *key, struct view comment);
