#include "token/search.h"

#include <stdlib.h>

#include "object/read.h"
#include "object/template.h"

enum {
    READ_AHEAD = 32
};

struct search {
    struct handles *handles;
    struct attributes wanted;
    bool hides_profiles;
    struct ids stored;
    struct bytes unstored; /* of CK_OBJECT_HANDLE */
    size_t next;           /* counts through `stored`, and on through `unstored` */
};

void search_free(struct search *search)
{
    attributes_clear(&search->wanted);
    ids_clear(&search->stored);
    bytes_clear(&search->unstored);
    free(search);
}

/* The usual search has a few candidates, and reading them now saves a file lock for each. */
static CK_RV list_stored(struct search *search, const struct token_access *access)
{
    AUTO(store_reading) reading = {0};
    TRY(store_begin_reading(access->store, &reading));
    TRY(store_object_candidates(access->store, access->token->id, &search->wanted,
                                &search->stored));
    for (size_t i = 0; i < search->stored.size && search->stored.size <= READ_AHEAD; i++) {
        OWNED(object) object = NULL;
        CK_OBJECT_HANDLE handle = CK_INVALID_HANDLE;
        const CK_RV rv =
            handles_get_stored(search->handles, access, search->stored.items[i], &handle, &object);
        if (rv != CKR_OBJECT_HANDLE_INVALID && rv != CKR_STORE_DAMAGED)
            TRY(rv);
    }
    return CKR_OK;
}

static CK_RV list_candidates(struct search *search, const struct token_access *access)
{
    const struct attributes *wanted = &search->wanted;
    if (!attributes_find(wanted, CKA_TOKEN) || attributes_flag(wanted, CKA_TOKEN))
        TRY(list_stored(search, access));
    return handles_list_unstored(search->handles, &search->unstored);
}

CK_RV search_begin(struct handles *handles, const struct token_access *access,
                   enum search_scope scope, const CK_ATTRIBUTE *template, CK_ULONG length,
                   struct search **out)
{
    OWNED(search) search = calloc(1, sizeof *search);
    if (!search)
        return CKR_HOST_MEMORY;
    search->handles = handles;

    /* A template that gives one attribute two values is no error here: it matches nothing. */
    const CK_RV rv = template_read(template, length, &search->wanted);
    if (rv != CKR_TEMPLATE_INCONSISTENT) {
        TRY(rv);
        search->hides_profiles =
            scope == SEARCH_AS_2_40 && !attributes_find(&search->wanted, CKA_CLASS);
        TRY(list_candidates(search, access));
    }
    *out = TAKE(search);
    return CKR_OK;
}

static CK_RV examine_next(const struct search *search, const struct token_access *access,
                          CK_OBJECT_HANDLE *handle, bool *matches)
{
    OWNED(object) object = NULL;
    if (search->next < search->stored.size) {
        const int64_t id = search->stored.items[search->next];
        TRY(handles_get_stored(search->handles, access, id, handle, &object));
    } else {
        const size_t at = (search->next - search->stored.size) * sizeof *handle;
        memcpy(handle, search->unstored.data + at, sizeof *handle);
        TRY(handles_get(search->handles, access, *handle, &object));
    }
    *matches = false;
    if (search->hides_profiles && object_number(object, CKA_CLASS) == CKO_PROFILE)
        return CKR_OK;
    return object_matches(access, object, &search->wanted, matches);
}

CK_RV search_continue(struct search *search, const struct token_access *access,
                      CK_OBJECT_HANDLE *found, CK_ULONG capacity, CK_ULONG *length)
{
    const size_t start = search->next;
    const size_t end = search->stored.size + search->unstored.size / sizeof *found;
    CK_ULONG taken = 0;
    for (; taken < capacity && search->next < end; search->next++) {
        CK_OBJECT_HANDLE handle = CK_INVALID_HANDLE;
        bool matches = false;
        const CK_RV rv = examine_next(search, access, &handle, &matches);
        if (rv == CKR_OBJECT_HANDLE_INVALID || rv == CKR_STORE_DAMAGED)
            continue;
        if (rv != CKR_OK) {
            search->next = start; /* so that asking again loses no match */
            return rv;
        }
        if (matches)
            found[taken++] = handle;
    }
    *length = taken;
    return CKR_OK;
}
