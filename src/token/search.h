/*
 * A search for objects. It lists the candidates when it begins and looks at each only when more
 * results are wanted, so its cost follows what the application takes. One thread uses it at a time.
 */
#pragma once

#include "token/handles.h"

struct search;

enum search_scope {
    SEARCH_ALL_CLASSES,
    SEARCH_AS_2_40, /* finds a profile, which that version lacks, only by its class */
};

MUST_USE CK_RV search_begin(struct handles *handles, const struct token_access *access,
                            enum search_scope scope, const CK_ATTRIBUTE *template, CK_ULONG length,
                            struct search **out);
void search_free(struct search *search);
DEFINE_OWNED(search, search_free)

/* Gives up to `capacity` more matches. A damaged object is logged and passed over. */
MUST_USE CK_RV search_continue(struct search *search, const struct token_access *access,
                               CK_OBJECT_HANDLE *found, CK_ULONG capacity, CK_ULONG *length);
