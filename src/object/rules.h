/* Which attributes each kind of object has, and what may be done with each. */
#pragma once

#include "base/attributes.h"

/* A footnote of the standard's attribute tables, by its number. */
#define NOTE(number) (1U << (number))

enum rule_flag {
    CREATE_NEEDS = NOTE(1),
    CREATE_FORBIDS = NOTE(2),
    GENERATE_NEEDS = NOTE(3),
    GENERATE_FORBIDS = NOTE(4),
    UNWRAP_NEEDS = NOTE(5),
    UNWRAP_FORBIDS = NOTE(6),
    SECRET = NOTE(7), /* withheld if the key is sensitive or unextractable, and never stored bare */
    MODIFIABLE = NOTE(8),
    OUR_DEFAULT = NOTE(9),
    SO_SETS_TRUE = NOTE(10),
    STAYS_TRUE = NOTE(11),
    STAYS_FALSE = NOTE(12),
    PAIR_GENERATES = NOTE(13),

    /* What the standard says in prose, and Holdfast's own. */
    COPY_CHANGES = 1 << 16, /* may differ in a copy, but cannot be set */
    USAGE = 1 << 17,        /* allows an operation */
    COMPUTED = 1 << 18,     /* worked out when it is read */
    KEY_NUMBER = 1 << 19,   /* one of the numbers that make up a public key */
};

enum format {
    FORMAT_FLAG,
    FORMAT_NUMBER,
    FORMAT_CATEGORY, /* a number from 0 to 3 */
    FORMAT_BYTES,
    FORMAT_DATE,
    FORMAT_MECHANISMS,
    FORMAT_TEMPLATE,
};

/* The value of an attribute that no template gives. */
enum initial {
    INITIAL_NONE,
    INITIAL_ZERO, /* false, 0 or empty */
    INITIAL_TRUE,
    INITIAL_IF_RSA,
    INITIAL_IF_CIPHER, /* true for RSA and AES */
    INITIAL_SHA1,
};

struct rule {
    CK_ATTRIBUTE_TYPE type;
    enum format format;
    uint32_t flags;
    enum initial initial;
};

struct rule_table {
    const struct rule *rows;
    size_t size;
};

/* The tables of one kind of object, the most particular first. Where two have a row, it wins. */
struct layout {
    CK_OBJECT_CLASS class;
    CK_KEY_TYPE key_type; /* CK_UNAVAILABLE_INFORMATION unless it is a key */
    const struct rule_table *tables[5];
};

/*
 * The layout for these attributes' class and key type or certificate type. CKR_TEMPLATE_INCOMPLETE,
 * CKR_ATTRIBUTE_VALUE_INVALID or CKR_TEMPLATE_INCONSISTENT if they name none.
 */
MUST_USE CK_RV layout_of(const struct attributes *attributes, struct layout *out);

/* NULL if such an object has no such attribute. */
const struct rule *layout_rule(const struct layout *layout, CK_ATTRIBUTE_TYPE type);

/* Visits each row that applies: start `place` at 0, and stop at NULL. */
const struct rule *layout_next(const struct layout *layout, size_t *place);

/* Some object's rule for this type, which gives its format; NULL if it is unknown. */
const struct rule *any_rule(CK_ATTRIBUTE_TYPE type);

enum kind format_kind(enum format format);
