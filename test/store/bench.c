#include "bench.h"

#include <limits.h>
#include <sqlite3.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    NOBODY = 65534
};

struct bench bench;

int setup_no_store(UNUSED void **state)
{
    bench = (struct bench){.folder = scratch_new_store()};
    assert_ok(store_open(bench.folder, &bench.store));
    return 0;
}

int setup_store(void **state)
{
    setup_no_store(state);
    add_token();
    return 0;
}

int teardown_store(UNUSED void **state)
{
    regain_root();
    store_close(TAKE(bench.store));
    chmod(bench.folder, S_IRWXU);
    return 0;
}

static void fill_blob(struct tpm_blob *blob, uint8_t seed)
{
    blob->public_area.size = 90U + seed;
    memset(blob->public_area.data, seed, blob->public_area.size);
    blob->private_area.size = 130U + seed;
    memset(blob->private_area.data, seed + 1, blob->private_area.size);
}

void sample_token(uint8_t seed, struct token_record *out)
{
    memset(out, 0, sizeof *out);
    snprintf(out->label, sizeof out->label, "it's \"%u\"; --\xff", seed);
    snprintf(out->serial, sizeof out->serial, "%016u", seed);
    snprintf(out->tcti, sizeof out->tcti, "swtpm:path=/dev/null/%u", seed);
    out->chip = (struct tpm_chip){0x1ffff, 0xc9424d00, UINT64_MAX - seed};
    out->parent = (struct tpm_parent){0x81000001, {3, {1, 2, seed}}, {2, {4, seed}}};
    fill_blob(&out->authorization.open_sealed, seed + 10);
    fill_blob(&out->escrow.parent, seed + 11);
    out->escrow.key = (struct tpm_public){2, {5, seed}};
    out->escrow.duplicate = (struct tpm_private){2, {6, seed}};
    out->escrow.seed = (struct tpm_seed){2, {7, seed}};
    out->escrow.creation = (struct tpm_seed){2, {9, seed}};
    out->escrow_mac = (struct short_envelope){2, {8, seed}};

    struct token_authorization *authorization = &out->authorization;
    memset(authorization->so_salt.data, seed + 20, SECRET_SIZE);
    memset(authorization->user_salt.data, seed + 30, SECRET_SIZE);
    fill_blob(&authorization->so_sealed, seed + 40);
    fill_blob(&authorization->root_sealed, seed + 50);
    fill_blob(&authorization->guard.blob, seed + 60);
    fill_blob(&authorization->guard.admin, seed + 70);
    authorization->so_pin_kind = seed % 2 ? SO_PIN_CHOSEN : SO_PIN_RECOVERY_CODE;
    authorization->binding = (struct tpm_binding){0x80U + seed, {2, {9, seed}}, {2, {10, seed}}};
    authorization->terms_envelope = (struct short_envelope){2, {11, seed}};
    authorization->least_user_size = 4U + seed;
    authorization->guard.kind = GUARD_INDEX;
    authorization->guard.index = 0x01800000U + seed;
    authorization->guard.limit = 10U + seed;
    authorization->so_tries = (struct pin_tries){1U + seed, 32U + seed};
    authorization->user_tries = (struct pin_tries){2U + seed, 11U + seed};
}

void sample_object(const char *label, struct object_record *out)
{
    assert_ok(attributes_put_number(&out->attributes, CKA_CLASS, CKO_PRIVATE_KEY));
    assert_ok(attributes_put_flag(&out->attributes, CKA_SIGN, true));
    assert_ok(attributes_put_bytes(&out->attributes, CKA_LABEL, view_of_string(label)));
    fill_blob(&out->blob, 5);
    assert_ok(bytes_set(&out->sealed_auth, view_of_string("sealed auth")));
    assert_ok(bytes_set(&out->sealed_value, view_of_string("sealed value")));
    assert_ok(bytes_set(&out->trust_mac, view_of_string("trust")));
    out->checksum = 0xfedcba9876543210;
}

void add_token(void)
{
    sample_token(1, &bench.token);
    assert_ok(store_token_insert(bench.store, &bench.token, 0, NULL, 0));
}

CK_RV insert_one(struct object_record *record)
{
    return store_objects_insert(bench.store, &bench.token, &record, 1);
}

int64_t add_object(const char *label)
{
    AUTO(object_record) record = {0};
    sample_object(label, &record);
    assert_ok(insert_one(&record));
    return record.id;
}

CK_RV try_load(int64_t id)
{
    AUTO(object_record) record = {0};
    return store_object_load(bench.store, bench.token.id, id, &record, NULL);
}

size_t count_objects(void)
{
    AUTO(ids) ids = {0};
    assert_ok(store_object_candidates(bench.store, bench.token.id, &(struct attributes){0}, &ids));
    return ids.size;
}

uint64_t revision_now(void)
{
    uint64_t revision = 0;
    assert_ok(store_revision(bench.store, &revision));
    return revision;
}

const char *store_file(void)
{
    static char path[PATH_MAX];
    const char *folder = getenv("HOLDFAST_STORE");
    assert_non_null(folder);
    snprintf(path, sizeof path, "%s/holdfast.sqlite3", folder);
    return path;
}

static int keep_number(void *number, UNUSED int columns, char **texts, UNUSED char **names)
{
    *(int64_t *)number = texts[0] ? strtoll(texts[0], NULL, 10) : 0;
    return 0;
}

int64_t sql(const char *format, ...)
{
    char script[2048];
    va_list arguments;
    va_start(arguments, format);
    const int length = vsnprintf(script, sizeof script, format, arguments);
    va_end(arguments);
    assert_in_range(length, 1, sizeof script - 1);

    sqlite3 *database = NULL;
    int64_t number = 0;
    assert_int_equal(sqlite3_open(store_file(), &database), SQLITE_OK);
    assert_int_equal(sqlite3_exec(database, "PRAGMA synchronous = OFF", NULL, NULL, NULL), 0);
    if (sqlite3_exec(database, script, keep_number, &number, NULL) != SQLITE_OK)
        fail_msg("%s: %s", script, sqlite3_errmsg(database));
    sqlite3_close(database);
    return number;
}

void read_file(const char *path, struct bytes *out)
{
    FILE *file = fopen(path, "rbe");
    assert_non_null(file);
    struct stat status;
    assert_int_equal(fstat(fileno(file), &status), 0);
    assert_ok(bytes_resize(out, (size_t)status.st_size));
    if (out->size > 0)
        assert_int_equal(fread(out->data, 1, out->size, file), out->size);
    fclose(file);
}

void write_file(const char *path, struct view content)
{
    FILE *file = fopen(path, "wbe");
    assert_non_null(file);
    if (content.size > 0)
        assert_int_equal(fwrite(content.data, 1, content.size, file), content.size);
    assert_int_equal(fchmod(fileno(file), S_IRUSR | S_IWUSR), 0);
    assert_int_equal(fclose(file), 0);
}

void assert_file_holds(const char *path, struct view content)
{
    AUTO(bytes) found = {0};
    read_file(path, &found);
    assert_true(view_equal(VIEW(found), content));
}

void assert_cause(CK_RV rv, const char *words)
{
    const char *cause = failure_cause(rv);
    if (!cause || !strstr(cause, words))
        fail_msg("the cause should have \"%s\" in it: %s", words, cause ? cause : "there is none");
}

void drop_root(void)
{
    if (geteuid() != 0)
        return;
    assert_int_equal(chmod(scratch_path(""), 0711), 0);
    assert_int_equal(chown(store_file(), NOBODY, NOBODY), 0);
    assert_int_equal(chown(scratch_path("store"), NOBODY, NOBODY), 0);
    assert_int_equal(seteuid(NOBODY), 0);
}

void regain_root(void)
{
    if (getuid() == 0)
        assert_int_equal(seteuid(0), 0);
}
