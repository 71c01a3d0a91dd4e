#include "cli/output.h"
#include "cli/verb.h"
#include "keys/keys.h"
#include "object/change.h"
#include "object/persist.h"

static CK_RV relabel(const struct token_access *access, const struct object_list *objects,
                     const char *label, struct object_list *out)
{
    AUTO(attributes) changes = {0};
    TRY(attributes_put_bytes(&changes, CKA_LABEL, view_of_string(label)));
    for (size_t i = 0; i < objects->size; i++) {
        OWNED(object) changed = NULL;
        TRY(object_change(access, objects->items[i], &changes, &changed));
        TRY(object_list_add(out, changed));
    }
    return CKR_OK;
}

static CK_RV run_rename(const struct invocation *invocation)
{
    const char *label = invocation->operands[1];
    TRY(label_check(label, MAX_LABEL_SIZE));
    AUTO(found) found = {0};
    TRY(key_find(invocation, invocation->operands[0], &found));
    struct public_key numbers;
    const struct public_key *key = object_public_key(found.object, &numbers) ? &numbers : NULL;
    AUTO(bytes) pin = LOCKED_BYTES;
    TRY(key_prepare(invocation, found.token, label, key, &pin));

    const struct token_access access = token_access(found.token);
    AUTO(object_list) objects = {0};
    AUTO(object_list) renamed = {0};
    TRY(object_list_add(&objects, found.object));
    TRY(key_companions(found.token, found.object, &objects));
    TRY(relabel(&access, &objects, label, &renamed));

    AUTO(store_lock) lock = {0};
    TRY(token_lock_store(found.token, &lock, NULL));
    TRY(label_check_unused(found.token, label, key));
    TRY(objects_update(&access, renamed.items, renamed.size));
    say("'%s' is now '%s'.", invocation->operands[0], label);
    return CKR_OK;
}

const struct verb RENAME_VERB = {
    .name = "rename",
    .operands = {"LABEL", "NEW-LABEL"},
    .summary = "give a key another label",
    .description = "Gives a key, its public half and its certificate another label. The key stays "
                   "the same, so servers need no change; a PKCS #11 URI that names the label does.",
    .options = {PIN_OPTION, TOKEN_OPTION, ID_OPTION},
    .examples = {{"Before making a key to succeed it", "holdfast rename laptop laptop-old"}},
    .changes_keys = true,
    .run = run_rename,
};
