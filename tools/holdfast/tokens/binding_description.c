#include "tokens/binding_description.h"

#include <stdio.h>

#include "crypto/ssh_key.h"
#include "tokens/pcr_list.h"

static struct fingerprint key_fingerprint(const struct tpm_binding *binding)
{
    struct public_key key;
    struct fingerprint fingerprint;
    if (tpm_binding_key(binding, &key) == CKR_OK && ssh_fingerprint(&key, &fingerprint) == CKR_OK)
        return fingerprint;
    failure_forget();
    return (struct fingerprint){"(unreadable)"};
}

struct binding_words binding_words(const struct tpm_binding *binding)
{
    struct binding_words words = {"not bound"};
    const bool has_key = binding->key.size > 0;
    if (tpm_is_bound(binding))
        snprintf(words.text, sizeof words.text, "bound to %s%s%s%s%s", binding->pcrs ? "PCR " : "",
                 pcr_list_text(binding->pcrs).text, binding->pcrs && has_key ? " and " : "",
                 has_key ? "the PCR key " : "", has_key ? key_fingerprint(binding).text : "");
    return words;
}

void binding_write_json(struct json *json, const struct tpm_binding *binding)
{
    if (!tpm_is_bound(binding)) {
        json_string(json, "binding", NULL);
        return;
    }
    json_begin_object(json, "binding");
    json_begin_array(json, "pcrs");
    for (uint32_t pcr = 0; pcr < PCR_COUNT; pcr++)
        if (binding->pcrs >> pcr & 1)
            json_number(json, NULL, pcr);
    json_end_array(json);
    json_string(json, "pcr_key", binding->key.size > 0 ? key_fingerprint(binding).text : NULL);
    json_end_object(json);
}
