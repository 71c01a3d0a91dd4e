/* holdfast migrate: finds a tpm2-pkcs11 store, and reports on each of its tokens. */
#include <limits.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/settings.h"
#include "cli/output.h"
#include "cli/question.h"
#include "cli/verb.h"
#include "migrate/migration.h"
#include "token/pins.h"

struct outcome {
    size_t tokens;
    size_t tokens_left;
    size_t objects_left;
    CK_RV first_failure;
};

static bool holds_store(const char *base, const char *folder, char path[PATH_MAX])
{
    return base &&
           snprintf(path, PATH_MAX, "%s%s/" TPM2_PKCS11_STORE_FILE, base, folder) < PATH_MAX &&
           access(path, F_OK) == 0;
}

/* In the order of that module's own search. */
static CK_RV find_store(const struct invocation *invocation, char path[PATH_MAX])
{
    const char *named =
        option(invocation, "from") ? option(invocation, "from") : setting("TPM2_PKCS11_STORE");
    if (named)
        return holds_store(named, "", path)
                   ? CKR_OK
                   : FAIL(CKR_NOT_FOUND, "there is no " TPM2_PKCS11_STORE_FILE " to be seen in %s",
                          named);
    const char *home = setting("HOME");
    const char *data = setting("XDG_DATA_HOME");
    if (holds_store("/etc", "/tpm2_pkcs11", path) ||
        (data ? holds_store(data, "/tpm2-pkcs11", path)
              : holds_store(home, "/.local/share/tpm2-pkcs11", path)) ||
        holds_store(home, "/.tpm2_pkcs11", path) || holds_store(".", "", path))
        return CKR_OK;
    return FAIL(CKR_NOT_FOUND,
                "found no tpm2-pkcs11 store; name the folder of its " TPM2_PKCS11_STORE_FILE
                " with --from");
}

static void print_item(const struct migration_item *item, bool dry_run)
{
    const char *const words[] = {
        [FATE_MOVE] = dry_run ? "to move" : "moved",
        [FATE_PRESENT] = "present",
        [FATE_COMPARE] = "compare",
        [FATE_LEFT] = "left",
        [FATE_IGNORED] = "ignored",
    };
    const struct tpm2_pkcs11_object *object = &item->object;
    const struct shown label = show(attributes_bytes(&object->stored, CKA_LABEL));
    const char *remark = item->reason;
    if (item->fate == FATE_IGNORED)
        remark = "it is a session object";
    else if (item->fate == FATE_COMPARE)
        remark = "it moves unless the one of that name has the same value";
    else if (item->fate == FATE_MOVE && attributes_flag(&object->template, CKA_ALWAYS_AUTHENTICATE))
        remark = "the module asks for the PIN at each use, but the TPM cannot insist on it";
    print_line("  %-7s  %s '%s' (row %lld)%s%s", words[item->fate], tpm2_pkcs11_object_noun(object),
               label.text, (long long)item->row, remark ? ": " : "", remark ? remark : "");
}

static CK_RV migrate_token(const struct invocation *invocation,
                           const struct tpm2_pkcs11_token *source, struct migration_pins *pins,
                           struct outcome *outcome)
{
    const bool dry_run = option(invocation, "dry-run") != NULL;
    AUTO(migration) migration = {0};
    TRY(migration_plan(invocation->store, source, &migration));
    if (!dry_run)
        TRY(migration_run(invocation, &migration, pins));
    print_line("token '%s': %s", migration.label,
               migration.target ? "present"
               : dry_run        ? "to move"
                                : "moved");
    for (size_t i = 0; i < migration.size; i++)
        print_item(&migration.items[i], dry_run);
    outcome->objects_left += migration_tally(&migration, FATE_LEFT);
    return CKR_OK;
}

/* That module keeps a blank token for C_InitToken, and one with no user PIN has no keys. */
static bool is_blank(const struct tpm2_pkcs11_token *source)
{
    return source->size == 0 && source->columns[TPM2_PKCS11_USER_PRIVATE].size == 0;
}

static CK_RV migrate_tokens(const struct invocation *invocation,
                            const struct tpm2_pkcs11_store *old, struct outcome *outcome)
{
    AUTO(migration_pins) pins = {.user = LOCKED_BYTES, .so = LOCKED_BYTES};
    if (option(invocation, "so-pin-file") && !option(invocation, "dry-run"))
        TRY(ask_new_secret(invocation, "so-pin-file", "SO PIN", MIN_PIN_SIZE, MAX_PIN_SIZE,
                           &pins.so));
    const char *wanted = option(invocation, "token");
    for (size_t i = 0; i < old->size; i++) {
        char label[TOKEN_LABEL_SIZE + 1];
        migration_label(&old->tokens[i], label);
        if (is_blank(&old->tokens[i]) || (wanted && strcmp(wanted, label) != 0))
            continue;
        outcome->tokens++;
        const CK_RV rv = migrate_token(invocation, &old->tokens[i], &pins, outcome);
        if (rv == CKR_FUNCTION_CANCELED || rv == CKR_HOST_MEMORY || rv == CKR_NO_TPM)
            return rv;
        if (rv == CKR_OK)
            continue;
        print_line("token '%s': left: %s", label, explain(rv));
        if (outcome->tokens_left++ == 0)
            outcome->first_failure = rv;
    }
    return CKR_OK;
}

static CK_RV run(const struct invocation *invocation)
{
    char path[PATH_MAX];
    TRY(find_store(invocation, path));
    say("Reading %s", path);
    AUTO(bytes) image = {0};
    AUTO(tpm2_pkcs11_store) old = {0};
    TRY(tpm2_pkcs11_store_snapshot(path, &image));
    TRY(tpm2_pkcs11_store_parse(VIEW(image), &old));

    struct outcome outcome = {.first_failure = CKR_FUNCTION_FAILED};
    TRY(migrate_tokens(invocation, &old, &outcome));
    if (outcome.tokens == 0 && option(invocation, "token"))
        return FAIL(CKR_NOT_FOUND, "the tpm2-pkcs11 store has no token '%s'",
                    option(invocation, "token"));
    if (outcome.tokens == 0)
        return FAIL(CKR_NOT_FOUND, "the tpm2-pkcs11 store has no token; those of its FAPI back end "
                                   "are kept elsewhere, and cannot move");
    if (outcome.tokens_left > 0 || outcome.objects_left > 0)
        return FAIL(outcome.first_failure,
                    "not everything can move (tokens left: %zu, further objects left: %zu), so "
                    "keep the old store",
                    outcome.tokens_left, outcome.objects_left);
    return CKR_OK;
}

const struct verb MIGRATE_VERB = {
    .name = "migrate",
    .summary = "bring along the tokens of tpm2-pkcs11",
    .description =
        "Copies each token of a tpm2-pkcs11 store on this TPM, with its label, user PIN, keys, "
        "certificates and data. Public keys stay the same, and the old store is only read. What "
        "cannot move is listed with the reason. Running it again adds only what is missing.\n"
        "A wrong PIN counts towards the TPM-wide lockout, so each token's is tried once.",
    .options =
        {
            OPTION("from", "DIR", "the old store's folder, if not where tpm2-pkcs11 looks"),
            OPTION("token", "NAME", "move only the old token with this label"),
            OPTION("dry-run", NULL, "show the plan, without the TPM or a PIN"),
            PIN_OPTION,
            OPTION("so-pin-file", "FILE", "take the SO PIN from FILE, and make no recovery code"),
        },
    .examples =
        {
            {"See what would move", "holdfast migrate --dry-run"},
            {"Move one token of a store", "holdfast migrate --from /etc/tpm2_pkcs11 --token ssh"},
        },
    .changes_keys = true,
    .run = run,
};
