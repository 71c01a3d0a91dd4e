/*
 * Members of records as columns. Private to this folder. Each type has a pair of functions, so that
 * one list of a table's columns can give its SQL, its binding and its reading.
 */
#pragma once

#include "store/query.h"
#include "store/tokens.h"

/* For lists of X(column, type, member). The last two need `query` and `record` in scope. */
#define COLUMN_NAME(column, type, member) ", " #column
#define COLUMN_PARAMETER(column, type, member) ", ?"
#define COLUMN_BIND(column, type, member) field_bind_##type(query, &record->member);
#define COLUMN_READ(column, type, member) field_read_##type(query, &record->member);

#define DECLARE_FIELD(name, type)                                               \
    void field_bind_##name(struct query *query, const __typeof__(type) *field); \
    void field_read_##name(struct query *query, __typeof__(type) *field)

DECLARE_FIELD(u32, uint32_t);
DECLARE_FIELD(u64, uint64_t);
DECLARE_FIELD(guard_kind, enum guard_kind);
DECLARE_FIELD(so_pin_kind, enum so_pin_kind);
DECLARE_FIELD(bytes, struct bytes);
DECLARE_FIELD(salt, struct secret);
DECLARE_FIELD(public, struct tpm_public);
DECLARE_FIELD(private, struct tpm_private);
DECLARE_FIELD(auth, struct tpm_auth);
DECLARE_FIELD(seed, struct tpm_seed);
DECLARE_FIELD(pcr_values, struct pcr_values);
DECLARE_FIELD(envelope, struct short_envelope);

/* Text is bound with query_bind_text(). */
void field_read_text(struct query *query, char *field, size_t capacity);

/* A TCTI can name a library or a command, so one that a stranger may have written reads as "". */
void field_read_tcti(struct query *query, char field[MAX_TCTI_SIZE]);
