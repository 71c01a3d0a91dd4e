/* Telling the user, when a key is made, what this TPM will keep it from doing. */
#pragma once

#include "token/admin.h"

/* For a private key that has just been generated or imported. */
void warn_of_chip_limits(struct token *token, const struct object *key);
