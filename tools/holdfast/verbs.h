/* Every verb. Each is defined in the folder of its subject. */
#pragma once

#include "cli/verb.h"

extern const struct verb KEYGEN_VERB;
extern const struct verb LIST_VERB;
extern const struct verb PUBKEY_VERB;
extern const struct verb AGENT_ENABLE_VERB;
extern const struct verb AGENT_DISABLE_VERB;
extern const struct verb AGENT_LOAD_VERB;
extern const struct verb AGENT_LOCK_VERB;
extern const struct verb AGENT_UNLOAD_VERB;
extern const struct verb AGENT_SERVE_VERB;
extern const struct verb AGENT_UNLOCK_VERB;
extern const struct verb AGENT_STATUS_VERB;
extern const struct verb AGENT_RULE_VERB;
extern const struct verb LOG_VERB;
extern const struct verb MODULE_VERB;
extern const struct verb IMPORT_VERB;
extern const struct verb RENAME_VERB;
extern const struct verb USAGE_VERB;
extern const struct verb DELETE_VERB;
extern const struct verb CSR_VERB;
extern const struct verb CERT_VERB;
extern const struct verb INIT_VERB;
extern const struct verb PIN_CHANGE_VERB;
extern const struct verb PIN_RESET_VERB;
extern const struct verb LOCKOUT_RESET_VERB;
extern const struct verb BIND_VERB;
extern const struct verb DOCTOR_VERB;
extern const struct verb BACKUP_VERB;
extern const struct verb RESTORE_VERB;
extern const struct verb RECOVER_VERB;
extern const struct verb MIGRATE_VERB;
extern const struct verb EXPORT_VERB;
extern const struct verb ATTEST_REQUEST_VERB;
extern const struct verb ATTEST_CHALLENGE_VERB;
extern const struct verb ATTEST_ANSWER_VERB;
extern const struct verb ATTEST_VERIFY_VERB;

/* In the order of the help, and ending with NULL. */
extern const struct verb *const VERBS[];

/* The verb that `words` start with, or NULL. `*used` is how many of them name it. */
const struct verb *verb_find(char *const *words, size_t *used);

/* What follows `word` in the verb's name: "" if nothing does, NULL if it starts otherwise. */
const char *verb_after(const struct verb *verb, const char *word);
