/*
 * What `holdfast recover` opens: a token's escrow record and one of its objects, from the frozen
 * store. Whoever has the escrow's public key can wrap anything, so what is decrypted is edited too.
 */
#include "crypto/aes.h"
#include "input.h"
#include "object/keyring.h"
#include "object/persist.h"
#include "object/recovery/recovered.h"
#include "store/bench.h"
#include "support/snapshot.h"
#include "support/wrap.h"

#define FROZEN SOURCE_FOLDER "/test/store/format-2/"

static struct saved {
    const char *label;
    const char *key_file;
    struct private_key *key;
    struct token_record record;
    struct ids objects;
} tokens[] = {{"escrow", .key_file = FROZEN "escrow-p256.der"},
              {"bound no pin", .key_file = FROZEN "escrow-rsa.der"}};

static struct store *store;
static struct input *choices;

static void edit(uint8_t *data, size_t *size, size_t room)
{
    const struct view variant = draw_variant(choices, view_of(data, *size));
    *size = variant.size < room ? variant.size : room;
    view_copy(data, view_of(variant.data, *size));
}

#define EDIT(field) edit((field).data, &(field).size, sizeof(field).data)

WRAP(CK_RV, aes_cfb, struct view key, const uint8_t iv[AES_BLOCK], enum direction direction,
     uint8_t *data, size_t size)
{
    TRY(real_aes_cfb(key, iv, direction, data, size));
    edit(data, &size, size);
    return CKR_OK;
}

static void load(struct saved *saved)
{
    AUTO(bytes) der = {0};
    AUTO(ids) slots = {0};
    read_file(saved->key_file, &der);
    assert_ok(private_key_from_pkcs8(VIEW(der), &saved->key));
    assert_ok(store_slots(store, &slots));
    for (size_t i = 0; i < slots.size && strcmp(saved->record.label, saved->label) != 0; i++)
        assert_ok(store_token_load(store, slots.items[i], &saved->record));
    assert_string_equal(saved->record.label, saved->label);
    assert_ok(
        store_object_candidates(store, saved->record.id, &(struct attributes){0}, &saved->objects));
}

int LLVMFuzzerInitialize(UNUSED int *argc, UNUSED char ***argv)
{
    AUTO(bytes) image = {0};
    read_file(FROZEN "holdfast.sqlite3", &image);
    assert_ok(snapshot_of_image(VIEW(image), &store));
    for (size_t i = 0; i < LENGTH(tokens); i++)
        load(&tokens[i]);
    return 0;
}

static void edit_record(struct token_record *record)
{
    EDIT(record->escrow.seed);
    EDIT(record->escrow.duplicate);
    EDIT(record->escrow.key);
    EDIT(record->escrow.parent.public_area);
    EDIT(record->authorization.open_sealed.private_area);
    EDIT(record->authorization.root_sealed.public_area);
}

static CK_RV recover(const struct token_access *access, const struct saved *saved, int64_t id)
{
    AUTO(digest) storage_seed = {0};
    AUTO(recovered) recovered = {0};
    OWNED(object) object = NULL;
    bool is_sound = false;
    TRY(access_unlock_by_escrow(access, saved->key, &storage_seed, &is_sound));
    assert_ok(object_load(access, id, &object, NULL));
    return recovered_open(access, &storage_seed, object, &recovered);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    AUTO(input) input = {.rest = view_of(data, size)};
    choices = &input;
    const struct saved *saved = &DRAW_FROM(&input, tokens);
    const int64_t id = saved->objects.items[draw(&input, saved->objects.size)];
    struct token_record record = saved->record;
    if (draw(&input, 2) == 1)
        edit_record(&record);
    struct token_access access = {.store = store, .token = &record, .role = ROLE_USER};
    assert_ok(keyring_new(&access.keyring));
    const CK_RV rv = recover(&access, saved, id);
    keyring_free(access.keyring);
    if (size == 0)
        assert_ok(rv);
    else if (rv != CKR_OK)
        assert_rv(rv, CKR_STORE_DAMAGED);
    return 0;
}
