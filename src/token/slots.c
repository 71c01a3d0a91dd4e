#include "token/slots.h"

#include <limits.h>
#include <stdlib.h>

#include "token/admin.h"
#include "token/forked_child.h"
#include "token/map.h"
#include "token/pins.h"

enum {
    BLANK_SLOT = 1
};

struct opened {
    struct map_node id;
    struct slot *slot;
};

DEFINE_OWNED(opened, free)

struct slots {
    struct store *store; /* NULL, and then there is no slot, if the user has no place for one */
    pthread_mutex_t mutex;
    struct map opened;
};

CK_RV slots_new(struct slots **out)
{
    OWNED(slots) slots = calloc(1, sizeof *slots);
    if (!slots)
        return CKR_HOST_MEMORY;
    pthread_mutex_init(&slots->mutex, NULL);
    TRY(process_open_store(&slots->store));
    *out = TAKE(slots);
    return CKR_OK;
}

/* Hands on the map's reference. */
static struct slot *take_out(struct slots *slots, struct opened *opened)
{
    struct slot *slot = opened->slot;
    map_remove(&slots->opened, &opened->id);
    free(opened);
    return slot;
}

void slots_free(struct slots *slots)
{
    for (struct map_node *node = NULL; (node = map_next(&slots->opened, NULL));)
        slot_release(take_out(slots, MAP_ITEM(node, opened, id)));
    map_clear(&slots->opened);
    if (slots->store)
        store_close(slots->store);
    pthread_mutex_destroy(&slots->mutex);
    free(slots);
}

/* The caller releases a `stale` one, with no lock held: closing a token waits for the TPM. */
static CK_RV current_slot(struct slots *slots, CK_SLOT_ID id, struct slot **out,
                          struct slot **stale)
{
    LOCK(&slots->mutex);
    struct opened *known = MAP_ITEM(map_find(&slots->opened, id), opened, id);
    if (known && !slot_is_stale(known->slot)) {
        *out = slot_keep(known->slot);
        return CKR_OK;
    }
    if (known)
        *stale = take_out(slots, known);

    OWNED(opened) opened = calloc(1, sizeof *opened);
    if (!opened)
        return CKR_HOST_MEMORY;
    TRY(slot_open(slots->store, id, &opened->slot));
    *out = slot_keep(opened->slot);
    process_note_token(id);
    opened->id.key = id;
    map_add(&slots->opened, &TAKE(opened)->id);
    return CKR_OK;
}

static CK_RV find_slot(struct slots *slots, CK_SLOT_ID id, struct slot **out)
{
    if (!slots->store || id == 0 || id > LONG_MAX)
        return CKR_SLOT_ID_INVALID;
    OWNED(slot) stale = NULL;
    const CK_RV rv = current_slot(slots, id, out, &stale);
    if (rv != CKR_SLOT_ID_INVALID || id != BLANK_SLOT)
        return rv;
    AUTO(ids) taken = {0};
    TRY(store_slots(slots->store, &taken));
    return taken.size == 0 ? CKR_OK : CKR_SLOT_ID_INVALID;
}

CK_RV slots_get(struct slots *slots, CK_SLOT_ID id, struct slot **out)
{
    const CK_RV rv = find_slot(slots, id, out);
    return rv != CKR_OK && worker_expects_token(id) ? worker_token_missing(id, rv) : rv;
}

bool slots_show_absent(CK_RV rv)
{
    return rv == CKR_STORE_DAMAGED || rv == CKR_NO_PERMISSION || rv == CKR_FUNCTION_FAILED;
}

static CK_RV list_first_slot(struct ids *out)
{
    ids_clear(out);
    out->items = malloc(sizeof *out->items);
    if (!out->items)
        return CKR_HOST_MEMORY;
    out->items[0] = BLANK_SLOT;
    out->size = out->capacity = 1;
    return CKR_OK;
}

static CK_RV drop_absent(struct slots *slots, struct ids *ids)
{
    size_t kept = 0;
    for (size_t i = 0; i < ids->size; i++) {
        OWNED(slot) slot = NULL;
        const CK_RV rv = find_slot(slots, (CK_SLOT_ID)ids->items[i], &slot);
        if (rv == CKR_OK)
            ids->items[kept++] = ids->items[i];
        else if (rv != CKR_STORE_DAMAGED && rv != CKR_SLOT_ID_INVALID)
            return rv;
    }
    ids->size = kept;
    return CKR_OK;
}

static CK_RV list_own(struct slots *slots, bool present_only, struct ids *out)
{
    if (!slots->store)
        return CKR_OK;
    const CK_RV rv = store_slots(slots->store, out);
    /* p11-kit's proxy gives up all its modules if one of them cannot list its slots. */
    if (!present_only && slots_show_absent(rv))
        return list_first_slot(out);
    TRY(rv);
    if (out->size == 0)
        return list_first_slot(out);
    return present_only ? drop_absent(slots, out) : CKR_OK;
}

/* p11-kit's proxy lists the slots again after a fork, and then refuses those that have gone. */
CK_RV slots_list(struct slots *slots, bool present_only, struct ids *out)
{
    TRY(list_own(slots, present_only, out));
    return present_only ? CKR_OK : worker_add_expected_slots(out);
}

static CK_RV plan_replacement(struct store *store, struct slot *slot, struct token_plan *plan,
                              struct token **old)
{
    if (slot_sessions(slot).all > 0)
        return CKR_SESSION_EXISTS;

    /* Opened apart, so that a session that starts meanwhile never finds the SO logged in. */
    TRY(token_open(store, plan->slot, old));
    TRY(token_login(*old, CKU_SO, plan->so_pin));
    plan->replaced = *old;
    return CKR_OK;
}

CK_RV slots_init_token(struct slots *slots, CK_SLOT_ID id, struct view so_pin, const char *label)
{
    OWNED(slot) slot = NULL;
    TRY(slots_get(slots, id, &slot));
    struct token_plan plan = {.label = label, .so_pin = so_pin, .slot = (int64_t)id};
    OWNED(token) old = NULL;
    if (slot)
        TRY(plan_replacement(slots->store, slot, &plan, &old));

    /* Not tried again: that would wipe a token which the caller has never seen. */
    OWNED(token) token = NULL;
    const CK_RV rv = token_create(slots->store, &plan, &token);
    if (rv == CKR_ROW_CHANGED || rv == CKR_DEVICE_REMOVED)
        return FAIL(CKR_FUNCTION_FAILED, "another program has just changed the token in this slot");
    return rv;
}
