/*
 * Edits to the rows of one object of the frozen store, and of its token. Whoever can make those can
 * also put the checksum right, so here every checksum is 0 and correct.
 */
#include <stdio.h>

#include "input.h"
#include "store/bench.h"
#include "store/database.h"
#include "stored.h"
#include "support/snapshot.h"
#include "support/wrap.h"

enum {
    MAX_EDITS = 8
};

static struct bytes image;
static struct store *store;
static int64_t last_object;

WRAP(uint64_t, crc64, UNUSED struct view content)
{
    return 0;
}

__attribute__((format(printf, 1, 2))) static sqlite3_stmt *prepare(const char *format, ...)
{
    char text[512];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    sqlite3_stmt *statement = NULL;
    assert_int_equal(sqlite3_prepare_v2(store->database, text, -1, &statement, NULL), SQLITE_OK);
    return statement;
}

/* An edit that the schema refuses is no edit. */
static int64_t finish(sqlite3_stmt *statement)
{
    const int64_t number =
        sqlite3_step(statement) == SQLITE_ROW ? sqlite3_column_int64(statement, 0) : 0;
    sqlite3_finalize(statement);
    return number;
}

static void bind_variant(struct input *input, sqlite3_stmt *write, sqlite3_stmt *read, int column)
{
    const size_t twist = draw(input, 16);
    const int type = twist > 10 ? (int)twist - 10 : sqlite3_column_type(read, column);
    if (type == SQLITE_INTEGER || type == SQLITE_FLOAT) {
        sqlite3_bind_int64(write, 1, (int64_t)draw_number(input));
    } else if (type != SQLITE_NULL) {
        const void *old = sqlite3_column_blob(read, column);
        const struct view content =
            draw_variant(input, view_of(old, (size_t)sqlite3_column_bytes(read, column)));
        if (type == SQLITE_TEXT)
            sqlite3_bind_text(write, 1, (const char *)content.data, (int)content.size, NULL);
        else
            sqlite3_bind_blob(write, 1, content.data, (int)content.size, NULL);
    }
}

static void edit_column(struct input *input, const char *table, const char *row)
{
    sqlite3_stmt *read = prepare("SELECT * FROM %s WHERE %s", table, row);
    sqlite3_stmt *write = NULL;
    if (sqlite3_step(read) == SQLITE_ROW) {
        const int last = sqlite3_column_count(read) - 1;
        const int column = last - (int)draw(input, (size_t)last);
        write = prepare("UPDATE %s SET %s = ?1 WHERE %s", table, sqlite3_column_name(read, column),
                        row);
        bind_variant(input, write, read, column);
    }
    sqlite3_finalize(read);
    if (write)
        finish(write);
}

static void edit(struct input *input, long long id)
{
    static const char *const rows[][2] = {
        {"object", "id = "},
        {"token", "id IN (SELECT token FROM object WHERE id = "},
        {"parent", "id IN (SELECT parent FROM object WHERE id = "},
        {"loose_index", "id <= "},
    };
    char row[256];
    const size_t choice = draw(input, LENGTH(rows) + 5);
    if (choice < LENGTH(rows)) {
        snprintf(row, sizeof row, "%s%lld%s", rows[choice][1], id,
                 strchr(rows[choice][1], '(') ? ")" : "");
        edit_column(input, rows[choice][0], row);
        return;
    }
    const long long type = (long long)draw_attribute_type(input);
    snprintf(row, sizeof row, "object = %lld AND type = %lld", id, type);
    if (choice == LENGTH(rows))
        finish(prepare("DELETE FROM attribute WHERE %s", row));
    else if (choice == LENGTH(rows) + 1)
        finish(prepare("REPLACE INTO attribute SELECT %lld, path, type, kind, content "
                       "FROM attribute WHERE type = %lld AND object >= %zu LIMIT 1",
                       id, type, draw(input, (size_t)last_object)));
    else if (choice == LENGTH(rows) + 2)
        finish(prepare("UPDATE object SET (tpm_public, tpm_private) = (SELECT tpm_public, "
                       "tpm_private FROM object WHERE id = %zu) WHERE id = %lld",
                       draw(input, (size_t)last_object), id));
    else
        edit_column(input, "attribute", row);
}

int LLVMFuzzerInitialize(UNUSED int *argc, UNUSED char ***argv)
{
    read_file(SOURCE_FOLDER "/test/store/format-2/holdfast.sqlite3", &image);
    assert_ok(snapshot_of_image(VIEW(image), &store));
    finish(prepare("UPDATE object SET checksum = 0"));
    last_object = finish(prepare("SELECT max(id) FROM object"));
    sqlite3_int64 size = 0;
    const uint8_t *edited =
        sqlite3_serialize(store->database, "main", &size, SQLITE_SERIALIZE_NOCOPY);
    assert_ok(bytes_set(&image, view_of(edited, (size_t)size)));
    return 0;
}

/* Not a new snapshot, whose integrity check is slow, and which a store in use does not get. */
static void undo_edits(void)
{
    const sqlite3_int64 size = (sqlite3_int64)image.size;
    uint8_t *copy = sqlite3_malloc64(image.size);
    view_copy(copy, VIEW(image));
    assert_int_equal(
        sqlite3_deserialize(store->database, "main", copy, size, size,
                            SQLITE_DESERIALIZE_FREEONCLOSE | SQLITE_DESERIALIZE_RESIZEABLE),
        SQLITE_OK);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    AUTO(input) input = {.rest = view_of(data, size)};
    undo_edits();
    const long long id = 1 + (long long)draw(&input, (size_t)last_object);
    for (size_t i = 0; i < MAX_EDITS && input.rest.size > 0; i++)
        edit(&input, id);
    const int64_t slot = finish(
        prepare("SELECT slot FROM token, object WHERE token.id = token AND object.id = %lld", id));
    stored_read_loose_indices(store);
    stored_read_token(store, slot, id);
    return 0;
}
