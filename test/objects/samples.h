/*
 * One object of each kind, made in each way, in fixture.session. Every function here that gets a
 * refusal also checks that nothing was made or changed.
 */
#pragma once

#include "support/support.h"

enum sample {
    DATA,
    CERTIFICATE,
    RSA_PUBLIC,
    EC_PUBLIC,
    RSA_PRIVATE,
    EC_PRIVATE,
    AES_SECRET,
    GENERIC_SECRET,
    SAMPLES,
};

enum way {
    CREATED,
    GENERATED,
    UNWRAPPED,
    DERIVED,
    ENCAPSULATED,
    DECAPSULATED,
    WAYS,
};

/* Loops over the samples from `first` to `last`, and over the ways in which one can be made. */
#define EACH_SAMPLE(first, last) for (enum sample sample = (first); sample <= (last); sample++)
#define EACH_WAY(sample)                            \
    for (enum way way = CREATED; way < WAYS; way++) \
        if (can_make(way, (sample)))
bool can_make(enum way way, enum sample sample);

/* In a template, leaves out an attribute that the sample would have. */
#define WITHOUT(type) ((CK_ATTRIBUTE){(type), NULL, CK_UNAVAILABLE_INFORMATION})
#define READABLE NO(CKA_SENSITIVE), YES(CKA_EXTRACTABLE)

/* The keys of NIST SP 800-38A, F.1.1, and of RFC 4231, test case 1. */
#define AES_VALUE view_of("\x2b\x7e\x15\x16\x28\xae\xd2\xa6\xab\xf7\x15\x88\x09\xcf\x4f\x3c", 16)
#define GENERIC_VALUE view_of("\v\v\v\v\v\v\v\v\v\v\v\v\v\v\v\v\v\v\v\v", 20)

/* For a group, and for each test in it: a logged-in session on a token with no objects. */
int setup_samples(void **state);
int setup_empty(void **state);
#define OBJECT_TEST(test) cmocka_unit_test_setup(test, setup_empty)

/*
 * What OpenSSL says an attribute of the created or unwrapped sample is; empty if it has no view.
 * It knows the numbers of a key, its CKA_PUBLIC_KEY_INFO, and a certificate's parts.
 */
struct view sample_value(enum sample sample, CK_ATTRIBUTE_TYPE type);

/* A TEMPLATE() adds to the least that will do, and replaces what that has of the same type. */
CK_RV try_make(enum way way, enum sample sample, const CK_ATTRIBUTE *extra, CK_ULONG length,
               CK_OBJECT_HANDLE *out);
CK_OBJECT_HANDLE make(enum way way, enum sample sample, const CK_ATTRIBUTE *extra, CK_ULONG length);

/* The key that unwraps, derives, encapsulates or decapsulates, and its use. `out` may be NULL. */
CK_OBJECT_HANDLE new_base(enum way way, const CK_ATTRIBUTE *extra, CK_ULONG length);
CK_RV try_make_from(CK_OBJECT_HANDLE base, enum way way, enum sample sample,
                    const CK_ATTRIBUTE *extra, CK_ULONG length, CK_OBJECT_HANDLE *out);

CK_RV try_set(CK_OBJECT_HANDLE object, CK_ATTRIBUTE *changes, CK_ULONG length);
CK_RV try_copy(CK_OBJECT_HANDLE object, CK_ATTRIBUTE *changes, CK_ULONG length,
               CK_OBJECT_HANDLE *out);
CK_OBJECT_HANDLE copy_of(CK_OBJECT_HANDLE object, CK_ATTRIBUTE *changes, CK_ULONG length);

/* With AES key wrap and padding. `out` may be NULL. */
CK_RV try_wrapping(CK_OBJECT_HANDLE wrapping_key, CK_OBJECT_HANDLE key, struct chunk *out);

/* With HKDF's expand step, into a generic secret of 16 bytes. `out` may be NULL. */
CK_RV try_expand(CK_OBJECT_HANDLE base, const CK_ATTRIBUTE *extra, CK_ULONG length,
                 CK_OBJECT_HANDLE *out);

/* The result of asking for an attribute's length. */
CK_RV try_read(CK_OBJECT_HANDLE object, CK_ATTRIBUTE_TYPE type);

/* Finds the object again after fixture_reload() and a login. */
CK_OBJECT_HANDLE reloaded(CK_OBJECT_HANDLE object);

/* Logs out, and in as CKU_SO or CKU_USER. */
void become(CK_USER_TYPE user);

size_t object_count(void);

/* The object has each attribute of a TEMPLATE(), with that value. */
#define assert_has(object, ...) \
    expect_attributes((object), TEMPLATE(__VA_ARGS__), __FILE__, __LINE__)
void expect_attributes(CK_OBJECT_HANDLE object, const CK_ATTRIBUTE *expected, CK_ULONG length,
                       const char *file, int line);

/* Neither C_SetAttributeValue nor C_CopyObject makes these changes. */
#define assert_unchangeable(object, expected, ...)                              \
    do {                                                                        \
        assert_rv(try_set((object), TEMPLATE(__VA_ARGS__)), (expected));        \
        assert_rv(try_copy((object), TEMPLATE(__VA_ARGS__), NULL), (expected)); \
    } while (0)

/* A template under construction. */
struct list {
    CK_ATTRIBUTE items[32];
    CK_ULONG length;
};

/* Adds a TEMPLATE() in place of the attributes of the same types. */
void list_override(struct list *list, const CK_ATTRIBUTE *more, CK_ULONG length);
