/*
 * A set of Cryptoki attributes, in order of type, that owns its values. Values are in one portable
 * encoding, the same on every machine, so two values are equal exactly when their bytes are.
 */
#pragma once

#include "base/bytes.h"

/* These numbers are part of the store's format. */
enum kind {
    KIND_FLAG = 1,       /* one byte, 0 or 1 */
    KIND_NUMBER = 2,     /* eight bytes, big-endian; CK_UNAVAILABLE_INFORMATION is all ones */
    KIND_BYTES = 3,      /* as given */
    KIND_MECHANISMS = 4, /* a row of numbers */
    KIND_TEMPLATE = 5,   /* what attributes_encode() writes */
};

enum {
    NUMBER_SIZE = 8,
    MAX_ATTRIBUTE_SIZE = 1 << 20,
    MAX_TEMPLATE_LENGTH = 256,
    MAX_TEMPLATE_NESTING = 4, /* of template attributes within each other */
};

struct attribute {
    CK_ATTRIBUTE_TYPE type;
    enum kind kind;
    struct bytes content;
};

struct attributes {
    struct attribute *items;
    size_t size;
    size_t capacity;
};

void attribute_clear(struct attribute *attribute);
void attributes_clear(struct attributes *set);

/* NULL if absent. The pointer lasts until the set changes. */
const struct attribute *attributes_find(const struct attributes *set, CK_ATTRIBUTE_TYPE type);

/* An absent attribute reads as false, CK_UNAVAILABLE_INFORMATION or empty. */
bool attributes_flag(const struct attributes *set, CK_ATTRIBUTE_TYPE type);
CK_ULONG attributes_number(const struct attributes *set, CK_ATTRIBUTE_TYPE type);
struct view attributes_bytes(const struct attributes *set, CK_ATTRIBUTE_TYPE type);

/* Each adds the attribute or replaces its value. attributes_adopt() takes the content over. */
MUST_USE CK_RV attributes_adopt(struct attributes *set, struct attribute *attribute);
MUST_USE CK_RV attributes_put(struct attributes *set, CK_ATTRIBUTE_TYPE type, enum kind kind,
                              struct view content);
MUST_USE CK_RV attributes_put_flag(struct attributes *set, CK_ATTRIBUTE_TYPE type, bool flag);
MUST_USE CK_RV attributes_put_number(struct attributes *set, CK_ATTRIBUTE_TYPE type,
                                     CK_ULONG number);
MUST_USE CK_RV attributes_put_bytes(struct attributes *set, CK_ATTRIBUTE_TYPE type,
                                    struct view content);

/* Puts every attribute of `from`. */
MUST_USE CK_RV attributes_put_all(struct attributes *set, const struct attributes *from);

/* The same, but CKR_TEMPLATE_INCONSISTENT where the two give one type different values. */
MUST_USE CK_RV attributes_merge(struct attributes *set, const struct attributes *from);

void attributes_remove(struct attributes *set, CK_ATTRIBUTE_TYPE type);

/* Appends type, kind, size (eight bytes each) and content. */
MUST_USE CK_RV attribute_encode(const struct attribute *attribute, struct bytes *out);
MUST_USE CK_RV attributes_encode(const struct attributes *set, struct bytes *out);

/* Adds to `set`; CKR_STORE_DAMAGED if `encoded` is not what attributes_encode() writes. */
MUST_USE CK_RV attributes_decode(struct view encoded, struct attributes *set);

/* Whether a value of this size can be of this kind. */
bool kind_fits(enum kind kind, size_t size);

uint64_t number_to_portable(CK_ULONG number);
