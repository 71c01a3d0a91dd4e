#include "stored.h"

#include "mechanism/operation.h"
#include "object/escrow_record.h"
#include "object/keyring.h"
#include "object/persist.h"
#include "object/read.h"
#include "object/rules.h"
#include "support/support.h"

enum {
    MAX_ROWS = 100
};

static void read_attributes(const struct token_access *access, const struct object *object)
{
    struct layout layout;
    assert_ok(layout_of(&object->record.attributes, &layout));
    size_t place = 0;
    for (const struct rule *rule; (rule = layout_next(&layout, &place));) {
        CK_ATTRIBUTE request = {rule->type, NULL, 0};
        if (object_get_attributes(access, object, &request, 1) != CKR_OK || request.ulValueLen == 0)
            continue;
        /* With no TPM and no PIN there is no way to a secret. */
        assert_false(rule->flags & SECRET);
        request.pValue = calloc(1, request.ulValueLen);
        (void)!object_get_attributes(access, object, &request, 1);
        free(request.pValue);
    }
}

static void use_key(const struct token_access *access, struct object *key)
{
    static const struct {
        enum purpose purpose;
        CK_MECHANISM_TYPE type;
    } uses[] = {
        {PURPOSE_VERIFY, CKM_ECDSA},     {PURPOSE_VERIFY_RECOVER, CKM_RSA_X_509},
        {PURPOSE_ENCRYPT, CKM_RSA_PKCS}, {PURPOSE_SIGN, CKM_SHA256_RSA_PKCS},
        {PURPOSE_SIGN, CKM_ECDSA},       {PURPOSE_SIGN, CKM_SHA256_HMAC},
        {PURPOSE_ENCRYPT, CKM_AES_ECB},
    };
    static const uint8_t data[64] = {1, [32] = 1};
    const struct view in = ARRAY_VIEW(data);
    for (size_t i = 0; i < LENGTH(uses); i++) {
        OWNED(operation) operation = NULL;
        uint8_t out[MAX_RSA_SIZE];
        CK_ULONG size = sizeof out;
        if (operation_begin(access, uses[i].purpose, MECHANISM(uses[i].type), key, &operation))
            continue;
        if (uses[i].purpose == PURPOSE_VERIFY)
            assert_int_not_equal(operation_verify(operation, access, &in, in), CKR_OK);
        else if (operation_run(operation, access, in, (struct output){out, &size}) == CKR_OK)
            assert_int_equal(object_number(key, CKA_CLASS), CKO_PUBLIC_KEY);
    }
}

static void read_object(const struct token_access *access, int64_t id)
{
    OWNED(object) object = NULL;
    AUTO(ids) found = {0};
    bool matches = false;
    if (object_load(access, id, &object, NULL) != CKR_OK)
        return;
    read_attributes(access, object);
    use_key(access, object);
    (void)!store_object_candidates(access->store, access->token->id, &object->record.attributes,
                                   &found);
    (void)!object_matches(access, object, &object->record.attributes, &matches);
}

void stored_read_token(struct store *store, int64_t slot, int64_t id)
{
    struct token_record token;
    struct tpm_name name;
    AUTO(ids) all = {0};
    OWNED(tpm) tpm = NULL;
    if (store_token_load(store, slot, &token) != CKR_OK)
        return;
    assert_true(strlen(token.label) <= TOKEN_LABEL_SIZE && strlen(token.tcti) < MAX_TCTI_SIZE);
    (void)!tpm_guard_name(&token.authorization.guard, &name);
    (void)!escrow_record_check_form(&token);

    /* Never the token's own TCTI, which could name anything. This one leads nowhere. */
    assert_ok(tpm_open("swtpm:path=/dev/null/tpm", &token.parent, &token.chip, &tpm));
    struct token_access access = {store,  tpm,       NULL,
                                  &token, ROLE_USER, .usable_mechanisms = mechanisms_usable};
    assert_ok(keyring_new(&access.keyring));
    assert_ok(keyring_unlock(access.keyring, &(struct secret){0}));
    if (id != 0)
        read_object(&access, id);
    else if (store_object_candidates(store, token.id, &(struct attributes){0}, &all) == CKR_OK)
        for (size_t i = 0; i < all.size && i < MAX_ROWS; i++)
            read_object(&access, all.items[i]);
    keyring_free(access.keyring);
}

void stored_read_loose_indices(struct store *store)
{
    struct unowned_index loose = {0};
    for (size_t i = 0; i < MAX_ROWS; i++)
        if (store_unowned_index_next(store, loose.id, &loose) != CKR_OK || loose.id == 0)
            return;
}
