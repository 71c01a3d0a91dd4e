#include "verbs.h"

/* clang-format off */
const struct verb *const VERBS[] = {
    &KEYGEN_VERB,
    &LIST_VERB,
    &PUBKEY_VERB,
    &AGENT_ENABLE_VERB,
    &AGENT_DISABLE_VERB,
    &AGENT_LOAD_VERB,
    &AGENT_LOCK_VERB,
    &AGENT_UNLOAD_VERB,
    &AGENT_SERVE_VERB,
    &AGENT_UNLOCK_VERB,
    &AGENT_STATUS_VERB,
    &AGENT_RULE_VERB,
    &LOG_VERB,
    &MODULE_VERB,
    &IMPORT_VERB,
    &RENAME_VERB,
    &USAGE_VERB,
    &DELETE_VERB,
    &CSR_VERB,
    &CERT_VERB,
    &INIT_VERB,
    &PIN_CHANGE_VERB,
    &PIN_RESET_VERB,
    &LOCKOUT_RESET_VERB,
    &BIND_VERB,
    &DOCTOR_VERB,
    &BACKUP_VERB,
    &RESTORE_VERB,
    &RECOVER_VERB,
    &MIGRATE_VERB,
    &EXPORT_VERB,
    &ATTEST_REQUEST_VERB,
    &ATTEST_CHALLENGE_VERB,
    &ATTEST_ANSWER_VERB,
    &ATTEST_VERIFY_VERB,
    NULL,
};
/* clang-format on */

const char *verb_after(const struct verb *verb, const char *word)
{
    const size_t size = strcspn(verb->name, " ");
    if (!view_equal(view_of(verb->name, size), view_of_string(word)))
        return NULL;
    return verb->name[size] ? verb->name + size + 1 : "";
}

const struct verb *verb_find(char *const *words, size_t *used)
{
    const struct verb *one_word = NULL;
    for (size_t i = 0; words[0] && VERBS[i]; i++) {
        const char *rest = verb_after(VERBS[i], words[0]);
        if (rest && !*rest) {
            one_word = VERBS[i];
        } else if (rest && words[1] && strcmp(rest, words[1]) == 0) {
            *used = 2;
            return VERBS[i];
        }
    }
    *used = 1;
    return one_word;
}
