/* A snapshot of a store file that is in memory. */
#pragma once

#include "store/backup/backup.h"

static inline CK_RV read_image(void *context, size_t size, struct bytes *out)
{
    struct view *rest = context;
    TRY(bytes_set(out, view_of(rest->data, rest->size < size ? rest->size : size)));
    *rest = view_after(*rest, out->size);
    return CKR_OK;
}

/* The store is one whose folder cannot be made, so nothing goes to the disk. */
static inline CK_RV snapshot_of_image(struct view image, struct store **out)
{
    OWNED(store) nowhere = NULL;
    TRY(store_open("/dev/null/store", &nowhere));
    return store_read_snapshot(nowhere, read_image, &image, out);
}
