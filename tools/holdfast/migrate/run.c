#include "migrate/migration.h"

#include <stdio.h>

#include "base/settings.h"
#include "cli/output.h"
#include "cli/question.h"
#include "import/adopt.h"
#include "keys/chip_warnings.h"
#include "object/make.h"
#include "object/persist.h"
#include "token/pins.h"
#include "tpm/authorization/sealed_secret.h"
#include "tpm/interchange/external_object.h"

/* An old token that its PIN has opened. */
struct opened {
    struct migration *migration;
    struct tpm_parent parent;
    struct bytes pin;
    struct secret wrapping_key;
};

static void opened_clear(struct opened *opened)
{
    tpm_auth_clear(&opened->parent.auth);
    bytes_clear(&opened->pin);
    secret_clear(&opened->wrapping_key);
}

void migration_pins_clear(struct migration_pins *pins)
{
    bytes_clear(&pins->user);
    bytes_clear(&pins->so);
}

/* A primary key is the same whatever its password, so one that is made here needs none. */
static CK_RV make_parent(struct tpm *tpm, const struct tpm2_pkcs11_parent *old,
                         struct tpm_parent *out)
{
    struct tpm_chip chip;
    struct tpm_template template = old->template;
    PROGRESS("Making the old parent key");
    TRY(tpm_probe(tpm, &chip));
    if (old->rsa_without_p256 && !tpm_chip_has_curve(&chip, CURVE_P256))
        template.rsa = true;
    return tpm_parent_from_template(tpm, template, out);
}

static CK_RV find_parent(struct tpm *tpm, const struct migration *migration, struct tpm_parent *out)
{
    const struct tpm_parent *recorded = &migration->parent.persistent;
    if (recorded->handle == 0)
        return make_parent(tpm, &migration->parent, out);
    TRY(tpm_parent_at(tpm, recorded->handle, out));
    if (!tpm_parent_equal(out, recorded))
        return FAIL(CKR_OTHER_TPM,
                    "another key is where its parent was, at %#x: this is another TPM, or it has "
                    "been cleared",
                    recorded->handle);
    return tpm_auth_from(VIEW(migration->source->columns[TPM2_PKCS11_PARENT_AUTH]), &out->auth);
}

/* The old store's word that there is no PIN can be stale, and naming the token overrules it. */
static bool expects_no_pin(const struct invocation *invocation, const struct migration *migration)
{
    return migration->config.empty_pin &&
           !(option(invocation, "token") && option(invocation, "pin-file"));
}

static CK_RV ask_pin(const struct invocation *invocation, struct migration_pins *pins,
                     struct opened *opened)
{
    if (expects_no_pin(invocation, opened->migration))
        return CKR_OK;
    if (pins->user_refused)
        return FAIL(CKR_PIN_INCORRECT, "the PIN was wrong for another token, so it was not tried "
                                       "here; use --token to move this one");
    char what[96];
    snprintf(what, sizeof what, "PIN for tpm2-pkcs11 token '%s'", opened->migration->label);
    if (!pins->user_read)
        TRY(ask_secret(invocation, "pin-file", what, &pins->user));
    pins->user_read = option(invocation, "pin-file") != NULL;
    if (pins->user.size > MAX_PIN_SIZE)
        return FAIL(CKR_PIN_LEN_RANGE, "a PIN of more than %d bytes cannot be kept", MAX_PIN_SIZE);
    return bytes_set(&opened->pin, VIEW(pins->user));
}

static CK_RV unseal(struct tpm *tpm, struct opened *opened)
{
    const struct bytes *columns = opened->migration->source->columns;
    struct tpm_blob blob;
    TRY(tpm_blob_from(VIEW(columns[TPM2_PKCS11_USER_PUBLIC]),
                      VIEW(columns[TPM2_PKCS11_USER_PRIVATE]), &blob));
    AUTO(tpm_key) seal = {.blob = &blob, .parent = &opened->parent};
    TRY(tpm2_pkcs11_pin_auth(VIEW(opened->pin), VIEW(columns[TPM2_PKCS11_USER_SALT]), &seal.auth));
    AUTO(bytes) unsealed = LOCKED_BYTES;
    TRY(tpm_pin_unseal(tpm, &seal, &unsealed));
    return tpm2_pkcs11_wrapping_key(VIEW(unsealed), &opened->wrapping_key);
}

static CK_RV explain_unseal(struct tpm *tpm, CK_RV rv, bool pin_was_given)
{
    if (rv == CKR_PIN_INCORRECT && !pin_was_given)
        return FAIL(rv, "it has a PIN, although its store says that it has none; give the PIN "
                        "with --token and --pin-file");
    if (rv == CKR_PIN_INCORRECT)
        return FAIL(rv, "the PIN is wrong, and the TPM has counted that towards its lockout");
    if (rv == CKR_PIN_LOCKED)
        return FAIL(rv, "the TPM is in lockout; %s", tpm_lockout_advice(tpm).text);
    if (rv == CKR_STORE_DAMAGED)
        return FAIL(CKR_OTHER_TPM, "the TPM cannot load it: this is another TPM, it has been "
                                   "cleared, or the old store is damaged");
    return rv;
}

static CK_RV open_old_token(const struct invocation *invocation, struct migration_pins *pins,
                            struct opened *opened)
{
    struct token *target = opened->migration->target;
    OWNED(tpm) tpm = NULL;
    TRY(tpm_open(settings_tcti(target ? token_record(target)->tcti : NULL), NULL, NULL, &tpm));
    TRY(find_parent(tpm, opened->migration, &opened->parent));
    TRY(ask_pin(invocation, pins, opened));

    PROGRESS("Opening tpm2-pkcs11 token '%s'", opened->migration->label);
    struct tpm_parent root;
    struct tpm_chip chip;
    TRY(tpm_provision(tpm, &root, &chip));
    const CK_RV rv = unseal(tpm, opened);
    const bool pin_was_given = !expects_no_pin(invocation, opened->migration);
    if (rv == CKR_PIN_INCORRECT && pin_was_given && pins->user_read)
        pins->user_refused = true;
    return explain_unseal(tpm, rv, pin_was_given);
}

static CK_RV make_key(const struct token_access *access, const struct opened *opened,
                      struct tpm2_pkcs11_object *old, struct object **out)
{
    AUTO(bytes) auth = LOCKED_BYTES;
    AUTO(tpm_key) key = {.blob = &old->blob, .parent = &opened->parent};
    if (old->sealed.size > 0)
        TRY(tpm2_pkcs11_envelope_open(&opened->wrapping_key, old->sealed, &auth));
    TRY(tpm_auth_from(VIEW(auth), &key.auth));
    /* With no PIN there is nothing to ask for again. */
    if (opened->pin.size == 0)
        attributes_remove(&old->template, CKA_ALWAYS_AUTHENTICATE);
    const CK_RV rv = key_adopt(access, &old->template, &key, out);
    if (rv == CKR_PIN_INCORRECT)
        return FAIL(CKR_BAD_INPUT, "the TPM refuses the auth value that is stored for it");
    if (rv == CKR_STORE_DAMAGED)
        return FAIL(CKR_BAD_INPUT, "the TPM cannot load it under the token's parent key");
    return rv;
}

static CK_RV make_object(const struct token_access *access, const struct opened *opened,
                         struct tpm2_pkcs11_object *old, struct object **out)
{
    if (old->blob.private_area.size > 0)
        return make_key(access, opened, old, out);
    if (old->sealed.size > 0) {
        AUTO(bytes) content = {0};
        TRY(tpm2_pkcs11_envelope_open(&opened->wrapping_key, old->sealed, &content));
        TRY(attributes_put_bytes(&old->template, CKA_VALUE, VIEW(content)));
    }
    return object_create(access, &old->template, out);
}

static bool stops_every_object(CK_RV rv)
{
    return rv == CKR_NO_TPM || rv == CKR_NO_PERMISSION || rv == CKR_OTHER_TPM ||
           rv == CKR_PIN_LOCKED;
}

static CK_RV make_objects(const struct token_access *access, const struct opened *opened,
                          bool public_keys, struct object_list *objects)
{
    for (size_t i = 0; i < opened->migration->size; i++) {
        struct migration_item *item = &opened->migration->items[i];
        const CK_OBJECT_CLASS class = attributes_number(&item->object.template, CKA_CLASS);
        if ((item->fate != FATE_MOVE && item->fate != FATE_COMPARE) ||
            (class == CKO_PUBLIC_KEY) != public_keys)
            continue;
        OWNED(object) object = NULL;
        CK_RV rv = make_object(access, opened, &item->object, &object);
        if (rv == CKR_OK && item->fate == FATE_COMPARE)
            rv = migration_item_compare(item, opened->migration->target, object);
        if (stops_every_object(rv))
            return rv;
        if (rv != CKR_OK)
            TRY(migration_item_leave(item, rv));
        else if (item->fate == FATE_MOVE)
            TRY(object_list_add(objects, object));
    }
    return CKR_OK;
}

static CK_RV populate(const struct token_access *access, void *context, struct object_list *objects)
{
    const struct opened *opened = context;
    PROGRESS("Trying the keys of token '%s'", opened->migration->label);
    TRY(make_objects(access, opened, false, objects));
    for (size_t i = 0; i < objects->size; i++)
        warn_of_chip_limits(access, objects->items[i]);
    TRY(migration_leave_unpaired(opened->migration));
    return make_objects(access, opened, true, objects);
}

/* Only a token with the very same PIN guards the keys as the old one did. */
static CK_RV join_target(struct opened *opened)
{
    struct token *target = opened->migration->target;
    CK_RV rv = CKR_PIN_INCORRECT;
    if (token_has_pin(target) == (opened->pin.size > 0))
        rv = token_login(target, CKU_USER, VIEW(opened->pin));
    if (rv == CKR_PIN_INCORRECT || rv == CKR_PIN_LEN_RANGE)
        return FAIL(CKR_PIN_INCORRECT, "Holdfast has a token of that label with another PIN; give "
                                       "the two the same PIN to join them");
    TRY(rv);
    const struct token_access access = token_access(target);
    AUTO(object_list) objects = {0};
    TRY(populate(&access, opened, &objects));
    AUTO(store_lock) lock = {0};
    TRY(token_lock_store(target, &lock, NULL));
    return objects_insert(&access, objects.items, objects.size);
}

CK_RV migration_run(const struct invocation *invocation, struct migration *migration,
                    struct migration_pins *pins)
{
    if (migration->target &&
        migration_tally(migration, FATE_MOVE) + migration_tally(migration, FATE_COMPARE) == 0)
        return CKR_OK;
    TRY(store_check_writable(invocation->store));
    AUTO(opened) opened = {.migration = migration, .pin = LOCKED_BYTES};
    TRY(open_old_token(invocation, pins, &opened));
    if (migration->target)
        return join_target(&opened);

    const struct view pin = VIEW(opened.pin);
    const struct token_plan plan = {
        .label = migration->label,
        .so_pin = VIEW(pins->so),
        .user_pin = &pin,
        .short_pin_allowed = true,
        .populate = populate,
        .context = &opened,
    };
    OWNED(token) token = NULL;
    return token_make_from_plan(invocation->store, &plan, &token);
}
