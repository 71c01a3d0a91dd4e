#include "token/handles.h"

#include <stdlib.h>

#include "base/crc64.h"
#include "object/change.h"
#include "object/make.h"
#include "object/persist.h"
#include "token/map.h"

enum {
    CACHED_OBJECTS = 256,
    LARGEST_CACHED_OBJECT = 32768,
    MAX_CHANGE_ATTEMPTS = 1000,
};

static const CK_ULONG PROFILES[] = {CKP_BASELINE_PROVIDER, CKP_EXTENDED_PROVIDER,
                                    CKP_AUTHENTICATION_TOKEN, CKP_PUBLIC_CERTIFICATES_TOKEN};

struct entry {
    struct map_node handle;
    struct map_node place; /* in `stored` or in `unstored` */
    int64_t id;            /* of its row; 0 if it is not stored */
    uint64_t identity;     /* of the object, since an older copy of the store gives out ids again */
    CK_SESSION_HANDLE owner; /* of a session object */
    bool is_private;
    struct object *object; /* NULL for a stored object that is not cached */
    uint64_t revision;     /* under which a cached object was read */
};

DEFINE_OWNED(entry, free)

struct handles {
    pthread_mutex_t mutex;
    struct map by_handle;
    struct map stored;                       /* by row id */
    struct map unstored;                     /* by handle */
    CK_OBJECT_HANDLE cached[CACHED_OBJECTS]; /* a ring */
    size_t oldest;
};

static _Atomic CK_OBJECT_HANDLE last_handle;

/* The functions from here to handles_new() want the lock held. */

static struct entry *find(struct handles *handles, CK_OBJECT_HANDLE handle)
{
    return MAP_ITEM(map_find(&handles->by_handle, handle), entry, handle);
}

static struct entry *find_stored(struct handles *handles, int64_t id)
{
    return MAP_ITEM(map_find(&handles->stored, (uint64_t)id), entry, place);
}

static CK_OBJECT_HANDLE handle_of(const struct entry *entry)
{
    return (CK_OBJECT_HANDLE)entry->handle.key;
}

static void hold(struct entry *entry, struct object *object)
{
    if (entry->object)
        object_release(entry->object);
    entry->object = object ? object_keep(object) : NULL;
}

static void drop(struct handles *handles, struct entry *entry)
{
    map_remove(&handles->by_handle, &entry->handle);
    map_remove(entry->id ? &handles->stored : &handles->unstored, &entry->place);
    hold(entry, NULL);
    free(entry);
}

/* Gives the object's entry, and takes `*spare` to be that if there is none yet. */
static struct entry *enter(struct handles *handles, struct object *object, struct entry **spare)
{
    const int64_t id = object->record.id;
    const uint64_t identity = crc64(object_bytes(object, CKA_UNIQUE_ID));
    struct entry *entry = id ? find_stored(handles, id) : NULL;
    if (entry && entry->identity == identity)
        return entry;
    if (entry)
        drop(handles, entry);
    entry = TAKE(*spare);
    entry->id = id;
    entry->identity = identity;
    entry->is_private = object_flag(object, CKA_PRIVATE);
    entry->handle.key = ++last_handle;
    entry->place.key = id ? (uint64_t)id : entry->handle.key;
    map_add(&handles->by_handle, &entry->handle);
    map_add(id ? &handles->stored : &handles->unstored, &entry->place);
    if (!id)
        hold(entry, object);
    return entry;
}

static void drop_each(struct handles *handles, struct map *place,
                      bool (*doomed)(const struct entry *, CK_SESSION_HANDLE),
                      CK_SESSION_HANDLE session)
{
    for (struct map_node *node = map_next(place, NULL), *next = NULL; node; node = next) {
        next = map_next(place, node);
        struct entry *entry = MAP_ITEM(node, entry, place);
        if (!doomed || doomed(entry, session))
            drop(handles, entry);
    }
}

static void cache(struct handles *handles, struct entry *entry, struct object *object,
                  uint64_t revision)
{
    if (object_size(object) > LARGEST_CACHED_OBJECT)
        return;
    if (!entry->object) {
        struct entry *evicted = find(handles, handles->cached[handles->oldest]);
        if (evicted)
            hold(evicted, NULL);
        handles->cached[handles->oldest] = handle_of(entry);
        handles->oldest = (handles->oldest + 1) % CACHED_OBJECTS;
    }
    hold(entry, object);
    entry->revision = revision;
}

/* NOLINTBEGIN(clang-analyzer-unix.Malloc): it does not see that OWNED frees a spare entry. */
CK_RV handles_new(struct handles **out)
{
    OWNED(handles) handles = calloc(1, sizeof *handles);
    if (!handles)
        return CKR_HOST_MEMORY;
    pthread_mutex_init(&handles->mutex, NULL);
    for (size_t i = 0; i < LENGTH(PROFILES); i++) {
        OWNED(object) profile = NULL;
        TRY(object_profile(PROFILES[i], &profile));
        OWNED(entry) spare = calloc(1, sizeof *spare);
        if (!spare)
            return CKR_HOST_MEMORY;
        enter(handles, profile, &spare);
    }
    *out = TAKE(handles);
    return CKR_OK;
}

void handles_free(struct handles *handles)
{
    drop_each(handles, &handles->stored, NULL, CK_INVALID_HANDLE);
    drop_each(handles, &handles->unstored, NULL, CK_INVALID_HANDLE);
    map_clear(&handles->by_handle);
    map_clear(&handles->stored);
    map_clear(&handles->unstored);
    pthread_mutex_destroy(&handles->mutex);
    free(handles);
}

static struct object *cached_object(struct handles *handles, int64_t id, uint64_t revision,
                                    CK_OBJECT_HANDLE *handle)
{
    LOCK(&handles->mutex);
    const struct entry *entry = find_stored(handles, id);
    if (!entry || !entry->object || entry->revision != revision)
        return NULL;
    *handle = handle_of(entry);
    return object_keep(entry->object);
}

static CK_RV load(struct handles *handles, const struct token_access *access, int64_t id,
                  CK_OBJECT_HANDLE *handle, struct object **out)
{
    OWNED(entry) spare = calloc(1, sizeof *spare);
    if (!spare)
        return CKR_HOST_MEMORY;
    uint64_t revision = 0;
    const CK_RV rv = object_load(access, id, out, &revision);

    LOCK(&handles->mutex);
    struct entry *entry = rv == CKR_OK ? enter(handles, *out, &spare) : find_stored(handles, id);
    if (rv == CKR_OK) {
        cache(handles, entry, *out, revision);
        *handle = handle_of(entry);
    } else if (rv == CKR_OBJECT_HANDLE_INVALID && entry) {
        drop(handles, entry);
    }
    return rv;
}

CK_RV handles_get_stored(struct handles *handles, const struct token_access *access, int64_t id,
                         CK_OBJECT_HANDLE *handle, struct object **out)
{
    uint64_t revision = 0;
    TRY(store_revision(access->store, &revision));
    OWNED(object) object = cached_object(handles, id, revision, handle);
    if (!object)
        TRY(load(handles, access, id, handle, &object));
    if (!object_visible(access, object))
        return CKR_OBJECT_HANDLE_INVALID;
    *out = TAKE(object);
    return CKR_OK;
}

/* Gives a stored object's id, and otherwise 0 and the object, if there is one. */
static int64_t locate(struct handles *handles, CK_OBJECT_HANDLE handle, struct object **unstored)
{
    LOCK(&handles->mutex);
    const struct entry *entry = find(handles, handle);
    if (entry && !entry->id)
        *unstored = object_keep(entry->object);
    return entry ? entry->id : 0;
}

CK_RV handles_get(struct handles *handles, const struct token_access *access,
                  CK_OBJECT_HANDLE handle, struct object **out)
{
    OWNED(object) object = NULL;
    const int64_t id = locate(handles, handle, &object);
    CK_OBJECT_HANDLE current = handle;
    if (id)
        TRY(handles_get_stored(handles, access, id, &current, &object));
    if (!object || current != handle || !object_visible(access, object))
        return CKR_OBJECT_HANDLE_INVALID;
    *out = TAKE(object);
    return CKR_OK;
}

static int compare_handles(const void *a, const void *b)
{
    const CK_OBJECT_HANDLE first = *(const CK_OBJECT_HANDLE *)a;
    const CK_OBJECT_HANDLE second = *(const CK_OBJECT_HANDLE *)b;
    return (first > second) - (first < second);
}

CK_RV handles_list_unstored(struct handles *handles, struct bytes *out)
{
    LOCK(&handles->mutex);
    struct map *map = &handles->unstored;
    for (struct map_node *node = map_next(map, NULL); node; node = map_next(map, node)) {
        const CK_OBJECT_HANDLE handle = (CK_OBJECT_HANDLE)node->key;
        TRY(bytes_append(out, view_of(&handle, sizeof handle)));
    }
    qsort(out->data, map->size, sizeof(CK_OBJECT_HANDLE), compare_handles);
    return CKR_OK;
}

CK_RV handles_add(struct handles *handles, const struct token_access *access,
                  CK_SESSION_HANDLE owner, struct object *const *objects, size_t length,
                  CK_OBJECT_HANDLE *out)
{
    /* Allocated first, because nothing may fail after the commit. */
    OWNED(entry) first = calloc(1, sizeof *first);
    OWNED(entry) second = calloc(1, sizeof *second);
    if (!first || !second)
        return CKR_HOST_MEMORY;
    TRY(objects_insert(access, objects, length));

    LOCK(&handles->mutex);
    for (size_t i = 0; i < length; i++) {
        struct entry *entry = enter(handles, objects[i], i == 0 ? &first : &second);
        entry->owner = owner;
        out[i] = handle_of(entry);
    }
    return CKR_OK;
}

/* NOLINTEND(clang-analyzer-unix.Malloc) */

static CK_RV try_change(struct handles *handles, const struct token_access *access,
                        CK_OBJECT_HANDLE handle, const struct attributes *changes)
{
    OWNED(object) original = NULL;
    OWNED(object) changed = NULL;
    TRY(handles_get(handles, access, handle, &original));
    TRY(object_change(access, original, changes, &changed));
    if (original->record.id)
        return objects_update(access, &changed, 1);

    LOCK(&handles->mutex);
    struct entry *entry = find(handles, handle);
    if (!entry || entry->object != original)
        return CKR_ROW_CHANGED;
    hold(entry, changed);
    return CKR_OK;
}

/* A change is checked against the very object that it replaces, or a flag could be unlatched. */
CK_RV handles_change(struct handles *handles, const struct token_access *access,
                     CK_OBJECT_HANDLE handle, const struct attributes *changes)
{
    for (int attempt = 0; attempt < MAX_CHANGE_ATTEMPTS; attempt++) {
        const CK_RV rv = try_change(handles, access, handle, changes);
        if (rv != CKR_ROW_CHANGED)
            return rv;
    }
    return FAIL(CKR_FUNCTION_FAILED, "other programs keep changing this object; try again");
}

CK_RV handles_destroy(struct handles *handles, const struct token_access *access,
                      CK_OBJECT_HANDLE handle)
{
    OWNED(object) object = NULL;
    TRY(handles_get(handles, access, handle, &object));
    const int64_t id = object->record.id;
    if (id && access->read_only)
        return CKR_SESSION_READ_ONLY;
    if (!object_flag(object, CKA_DESTROYABLE))
        return FAIL(CKR_ACTION_PROHIBITED, "this object may not be destroyed");
    if (id)
        TRY(store_objects_delete(access->store, access->token, &id, 1));

    LOCK(&handles->mutex);
    struct entry *entry = find(handles, handle);
    if (entry)
        drop(handles, entry);
    return entry || id ? CKR_OK : CKR_OBJECT_HANDLE_INVALID;
}

static bool is_owned(const struct entry *entry, CK_SESSION_HANDLE session)
{
    return entry->owner == session;
}

static bool is_private(const struct entry *entry, UNUSED CK_SESSION_HANDLE session)
{
    return entry->is_private;
}

void handles_drop_owned(struct handles *handles, CK_SESSION_HANDLE owner)
{
    LOCK(&handles->mutex);
    drop_each(handles, &handles->unstored, is_owned, owner);
}

void handles_drop_private(struct handles *handles)
{
    LOCK(&handles->mutex);
    drop_each(handles, &handles->stored, is_private, CK_INVALID_HANDLE);
    drop_each(handles, &handles->unstored, is_private, CK_INVALID_HANDLE);
}

void handles_drop_if_private(struct handles *handles, CK_OBJECT_HANDLE handle)
{
    LOCK(&handles->mutex);
    struct entry *entry = find(handles, handle);
    if (entry && entry->is_private)
        drop(handles, entry);
}
