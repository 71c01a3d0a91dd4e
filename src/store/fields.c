#include "store/fields.h"

#include "base/log.h"
#include "store/folder.h"

enum {
    MAX_ENVELOPE_SIZE = 2 * MAX_ATTRIBUTE_SIZE
};

void field_bind_u32(struct query *query, const uint32_t *field)
{
    query_bind_integer(query, *field);
}

void field_read_u32(struct query *query, uint32_t *field)
{
    *field = (uint32_t)query_integer(query, 0, UINT32_MAX);
}

/* SQLite's integers are signed, so the highest bit becomes the sign. */
void field_bind_u64(struct query *query, const uint64_t *field)
{
    query_bind_integer(query, (int64_t)*field);
}

void field_read_u64(struct query *query, uint64_t *field)
{
    *field = (uint64_t)query_integer(query, INT64_MIN, INT64_MAX);
}

void field_bind_guard_kind(struct query *query, const enum guard_kind *field)
{
    query_bind_integer(query, *field);
}

void field_read_guard_kind(struct query *query, enum guard_kind *field)
{
    *field = (enum guard_kind)query_integer(query, GUARD_UNSET, GUARD_OBJECT);
}

void field_bind_so_pin_kind(struct query *query, const enum so_pin_kind *field)
{
    query_bind_integer(query, *field);
}

void field_read_so_pin_kind(struct query *query, enum so_pin_kind *field)
{
    *field = (enum so_pin_kind)query_integer(query, SO_PIN_UNKNOWN, SO_PIN_RECOVERY_CODE);
}

void field_bind_bytes(struct query *query, const struct bytes *field)
{
    if (field->size > MAX_ENVELOPE_SIZE)
        query->rv = FAIL(CKR_DEVICE_MEMORY, "a value of %zu bytes is too large", field->size);
    query_bind_blob(query, VIEW(*field));
}

void field_read_bytes(struct query *query, struct bytes *field)
{
    const struct view content = query_blob(query, 0, MAX_ENVELOPE_SIZE);
    if (query->rv == CKR_OK)
        query->rv = bytes_set(field, content);
}

void field_bind_salt(struct query *query, const struct secret *field)
{
    query_bind_blob(query, ARRAY_VIEW(field->data));
}

void field_read_salt(struct query *query, struct secret *field)
{
    view_copy(field->data, query_blob(query, SECRET_SIZE, SECRET_SIZE));
}

/* For a struct of a size and an array. */
#define DEFINE_SIZED_FIELD(name, type)                                        \
    void field_bind_##name(struct query *query, const struct type *field)     \
    {                                                                         \
        query_bind_blob(query, VIEW(*field));                                 \
    }                                                                         \
    void field_read_##name(struct query *query, struct type *field)           \
    {                                                                         \
        const struct view content = query_blob(query, 0, sizeof field->data); \
        view_copy(field->data, content);                                      \
        field->size = content.size;                                           \
    }

DEFINE_SIZED_FIELD(public, tpm_public)
DEFINE_SIZED_FIELD(private, tpm_private)
DEFINE_SIZED_FIELD(auth, tpm_auth)
DEFINE_SIZED_FIELD(seed, tpm_seed)
DEFINE_SIZED_FIELD(pcr_values, pcr_values)
DEFINE_SIZED_FIELD(envelope, short_envelope)

void field_read_text(struct query *query, char *field, size_t capacity)
{
    const struct view text = query_text(query, capacity - 1);
    view_copy(field, text);
    field[text.size] = '\0';
}

void field_read_tcti(struct query *query, char field[MAX_TCTI_SIZE])
{
    field_read_text(query, field, MAX_TCTI_SIZE);
    if (field[0] == '\0' || in_memory(query->store) || folder_is_trusted(query->store))
        return;
    log_line(LOG_LEVEL_INFO, "ignoring the TCTI in %s, which another user can write to",
             query->store->path);
    memset(field, 0, MAX_TCTI_SIZE);
}
