/* Telling the user, when a key is made, what this TPM will keep it from doing. */
#pragma once

#include "object/object.h"

/* For an object that is new to this TPM. It has nothing to say of any but a private key. */
void warn_of_chip_limits(const struct token_access *access, const struct object *key);
