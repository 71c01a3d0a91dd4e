/*
 * Templates and mechanisms as expressions. They last to the end of the enclosing block.
 *
 *   C_CreateObject(session, TEMPLATE(NUMBER(CKA_CLASS, CKO_DATA), TEXT(CKA_LABEL, "a")), &object)
 */
#pragma once

#include "base/bytes.h"

/* Two arguments: the attributes and how many there are. */
#define TEMPLATE(...) \
    (CK_ATTRIBUTE[]){__VA_ARGS__}, sizeof((CK_ATTRIBUTE[]){__VA_ARGS__}) / sizeof(CK_ATTRIBUTE)
#define NO_TEMPLATE NULL, 0

#define FLAG(type, flag) ((CK_ATTRIBUTE){(type), &(CK_BBOOL){(flag)}, sizeof(CK_BBOOL)})
#define YES(type) FLAG(type, CK_TRUE)
#define NO(type) FLAG(type, CK_FALSE)
#define NUMBER(type, number) ((CK_ATTRIBUTE){(type), &(CK_ULONG){(number)}, sizeof(CK_ULONG)})
#define BYTES(type, view) attribute_of_view((type), (view))
#define TEXT(type, string) BYTES(type, view_of_string(string))
#define EMPTY(type) BYTES(type, NO_BYTES)
#define MECHANISMS(type, ...) BYTES(type, ARRAY_VIEW(((CK_MECHANISM_TYPE[]){__VA_ARGS__})))
#define NESTED(type, ...) BYTES(type, ARRAY_VIEW(((CK_ATTRIBUTE[]){__VA_ARGS__})))

#define MECHANISM(type) (&(CK_MECHANISM){(type), NULL, 0})
#define MECHANISM_WITH(type, parameter) (&(CK_MECHANISM){(type), &(parameter), sizeof(parameter)})

/* Two arguments: a PIN and its length. */
#define PIN(string) (CK_UTF8CHAR *)(string), strlen(string)

/* Values of CKA_EC_PARAMS. */
#define P256_PARAMS view_of("\x06\x08\x2a\x86\x48\xce\x3d\x03\x01\x07", 10)
#define P384_PARAMS view_of("\x06\x05\x2b\x81\x04\x00\x22", 7)
#define P521_PARAMS view_of("\x06\x05\x2b\x81\x04\x00\x23", 7)

static inline CK_ATTRIBUTE attribute_of_view(CK_ATTRIBUTE_TYPE type, struct view content)
{
    return (CK_ATTRIBUTE){type, (void *)content.data, content.size};
}
