/* A token's boot binding, for people and for scripts. None of this needs the TPM. */
#pragma once

#include "cli/json.h"
#include "tpm/authorization/binding.h"

struct binding_words {
    char text[192];
};

/* Such as "bound to PCR 0+7 and to the PCR key SHA256:...", or "not bound". */
struct binding_words binding_words(const struct tpm_binding *binding);

/* Writes the member "binding". */
void binding_write_json(struct json *json, const struct tpm_binding *binding);
