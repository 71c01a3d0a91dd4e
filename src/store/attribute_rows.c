/* An object's attributes, a row each, and the search over them. */
#include "store/errors.h"
#include "store/query.h"
#include "store/rows.h"

/* An object has what its template gave and what the token added. */
enum {
    MAX_ROWS_IN_SET = 2 * MAX_TEMPLATE_LENGTH
};

/* Where a set of attributes lies: in an object, within the templates that `path` lists. */
struct place {
    struct store *store;
    int64_t object;
    uint8_t path[MAX_TEMPLATE_NESTING * NUMBER_SIZE];
    size_t path_size;
};

static bool enter(const struct place *outer, CK_ATTRIBUTE_TYPE template, struct place *inner)
{
    if (outer->path_size == sizeof outer->path)
        return false;
    *inner = *outer;
    write_big_endian(inner->path + inner->path_size, NUMBER_SIZE, template);
    inner->path_size += NUMBER_SIZE;
    return true;
}

static void bind_place(struct query *query, const struct place *place)
{
    query_bind_integer(query, place->object);
    query_bind_blob(query, view_of(place->path, place->path_size));
}

static void bind_content(struct query *query, const struct attribute *attribute)
{
    if (attribute->kind == KIND_FLAG || attribute->kind == KIND_NUMBER)
        query_bind_integer(query, (int64_t)read_big_endian(VIEW(attribute->content)));
    else
        query_bind_blob(query, VIEW(attribute->content));
}

static CK_RV insert_row(const struct place *place, const struct attribute *attribute,
                        size_t members)
{
    AUTO(query) query = query_of(place->store, "INSERT INTO attribute (object, path, type, kind, "
                                               "content) VALUES (?, ?, ?, ?, ?)");
    bind_place(&query, place);
    query_bind_integer(&query, (int64_t)attribute->type);
    query_bind_integer(&query, attribute->kind);
    if (attribute->kind == KIND_TEMPLATE)
        query_bind_integer(&query, (int64_t)members);
    else
        bind_content(&query, attribute);
    return query_run(&query);
}

static CK_RV refuse(const struct attribute *attribute)
{
    return FAIL(CKR_ATTRIBUTE_VALUE_INVALID, "attribute %#lx is malformed or too large to store",
                attribute->type);
}

/* Refuses whatever load_set() would, so that nothing is acknowledged and then found damaged. */
static CK_RV insert_set(const struct place *place, const struct attributes *set)
{
    for (size_t i = 0; i < set->size; i++) {
        const struct attribute *attribute = &set->items[i];
        if (i == MAX_ROWS_IN_SET || !kind_fits(attribute->kind, attribute->content.size) ||
            (attribute->kind == KIND_FLAG && attribute->content.data[0] > 1))
            return refuse(attribute);

        AUTO(attributes) members = {0};
        if (attribute->kind == KIND_TEMPLATE)
            TRY(attributes_decode(VIEW(attribute->content), &members));
        TRY(insert_row(place, attribute, members.size));
        if (members.size == 0)
            continue;
        struct place inner;
        if (!enter(place, attribute->type, &inner))
            return refuse(attribute);
        TRY(insert_set(&inner, &members));
    }
    return CKR_OK;
}

CK_RV attribute_rows_insert(struct store *store, int64_t object, const struct attributes *set)
{
    return insert_set(&(struct place){.store = store, .object = object}, set);
}

/* Until fill_template() has run, a template holds the number of its members. */
static CK_RV read_content(struct query *query, struct attribute *attribute)
{
    switch (attribute->kind) {
    case KIND_FLAG: {
        const uint8_t flag = (uint8_t)query_integer(query, 0, 1);
        return bytes_append(&attribute->content, view_of(&flag, 1));
    }
    case KIND_NUMBER:
        return bytes_append_u64(&attribute->content,
                                (uint64_t)query_integer(query, INT64_MIN, INT64_MAX));
    case KIND_TEMPLATE: {
        const uint64_t members = (uint64_t)query_integer(query, 0, MAX_ROWS_IN_SET);
        return members == 0 ? CKR_OK : bytes_append_u64(&attribute->content, members);
    }
    default:
        return bytes_append(&attribute->content, query_blob(query, 0, MAX_ATTRIBUTE_SIZE));
    }
}

static CK_RV read_row(struct query *query, struct attributes *set)
{
    const uint64_t type = (uint64_t)query_integer(query, INT64_MIN, INT64_MAX);
    AUTO(attribute) attribute = {.type = (CK_ATTRIBUTE_TYPE)type};
    attribute.kind = (enum kind)query_integer(query, KIND_FLAG, KIND_TEMPLATE);
    TRY(read_content(query, &attribute));
    TRY(query_result(query));
    if (attribute.type != type || !kind_fits(attribute.kind, attribute.content.size))
        return store_damaged(query->store, "an attribute is malformed");
    return attributes_adopt(set, &attribute);
}

static CK_RV read_rows(const struct place *place, struct attributes *set)
{
    AUTO(query) query = query_of(
        place->store, "SELECT type, kind, content FROM attribute WHERE object = ? AND path = ?");
    bind_place(&query, place);
    for (size_t rows = 0; rows <= MAX_ROWS_IN_SET; rows++) {
        bool found = false;
        TRY(query_next(&query, &found));
        if (!found)
            return CKR_OK;
        TRY(read_row(&query, set));
    }
    return store_damaged(place->store, "an object has too many attributes");
}

static CK_RV load_set(const struct place *place, struct attributes *set);

static CK_RV fill_template(const struct place *place, struct attribute *template)
{
    struct place inner;
    if (!enter(place, template->type, &inner))
        return store_damaged(place->store, "templates are nested too deeply");
    AUTO(attributes) members = {0};
    TRY(load_set(&inner, &members));
    if (members.size != read_big_endian(VIEW(template->content)))
        return store_damaged(place->store, "a template has lost or gained attributes");
    bytes_clear(&template->content);
    TRY(attributes_encode(&members, &template->content));
    if (!kind_fits(KIND_TEMPLATE, template->content.size))
        return store_damaged(place->store, "a template is too large");
    return CKR_OK;
}

static CK_RV load_set(const struct place *place, struct attributes *set)
{
    TRY(read_rows(place, set));
    for (size_t i = 0; i < set->size; i++)
        if (set->items[i].kind == KIND_TEMPLATE && set->items[i].content.size > 0)
            TRY(fill_template(place, &set->items[i]));
    return CKR_OK;
}

CK_RV attribute_rows_load(struct store *store, int64_t object, struct attributes *out)
{
    return load_set(&(struct place){.store = store, .object = object}, out);
}

CK_RV attribute_rows_delete(struct store *store, int64_t object)
{
    AUTO(query) query = query_of(store, "DELETE FROM attribute WHERE object = ?");
    query_bind_integer(&query, object);
    return query_run(&query);
}

/* An empty value tells nothing: it also matches an object that has no such row. */
static const struct attribute *most_telling(const struct attributes *wanted)
{
    static const CK_ATTRIBUTE_TYPE indexed[] = {CKA_UNIQUE_ID,     CKA_ID,      CKA_LABEL,
                                                CKA_SERIAL_NUMBER, CKA_SUBJECT, CKA_CLASS};
    for (size_t i = 0; i < LENGTH(indexed); i++) {
        const struct attribute *attribute = attributes_find(wanted, indexed[i]);
        if (attribute && attribute->content.size > 0)
            return attribute;
    }
    return NULL;
}

CK_RV store_object_candidates(struct store *store, int64_t token, const struct attributes *wanted,
                              struct ids *out)
{
    /* SQLite uses a partial index only for a query that repeats its condition. */
    static const char narrowed[] =
        "SELECT object FROM attribute INDEXED BY attribute_by_content "
        "CROSS JOIN object ON id = object "
        "WHERE token = ? AND type = +? AND content = ? "
        "AND path = x'' AND type IN (0, 3, 4, 130, 257, 258) "
        "AND NOT EXISTS (SELECT 1 FROM attribute AS class WHERE class.object = id "
        "AND class.path = x'' AND class.type = 0 AND +class.content != ?) ORDER BY object";
    static const char all[] = "SELECT id FROM object WHERE token = ? ORDER BY id";

    AUTO(transaction) transaction = {0};
    TRY(transaction_begin(store, INTENT_READ, &transaction));
    if (transaction.empty) {
        ids_clear(out);
        return CKR_OK;
    }
    const struct attribute *telling = most_telling(wanted);
    AUTO(query) query = query_of(store, telling ? narrowed : all);
    query_bind_integer(&query, token);
    if (telling) {
        query_bind_integer(&query, (int64_t)telling->type);
        bind_content(&query, telling);
        /* A pair shares its id and label, and the half that is not wanted need not be loaded. */
        const struct attribute *class = attributes_find(wanted, CKA_CLASS);
        if (class && class != telling)
            bind_content(&query, class);
        else
            query_bind_null(&query);
    }
    return query_ids(&query, out);
}
