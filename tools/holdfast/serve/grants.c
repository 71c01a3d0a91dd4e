#include "serve/grants.h"

CK_RV grant_scope(const struct request *request, struct digest *out)
{
    *out = (struct digest){0};
    if (!request_is_forwarded(request) ||
        (request->kind != REQUEST_SIGNATURE && !request->destination))
        return CKR_OK;
    AUTO(bytes) fields = {0};
    TRY(bytes_append_field(&fields, VIEW(request->key.plain)));
    TRY(bytes_append_u64(&fields, request->kind));
    TRY(bytes_append_field(&fields, request->subject));
    for (size_t i = 0; i < request->bindings->size; i++) {
        const struct binding *binding = &request->bindings->items[i];
        TRY(bytes_append_u64(&fields, binding->forwards));
        TRY(bytes_append_field(&fields, binding->blob));
    }
    return hash_parts(HASH_SHA256, PARTS(VIEW(fields)), out);
}

void grants_add(struct grants *grants, const struct digest *scope, int64_t now)
{
    if (scope->size == 0)
        return;
    grants->items[grants->next].scope = *scope;
    grants->items[grants->next].ends = now + (int64_t)GRANT_MINUTES * 60;
    grants->next = (grants->next + 1) % MAX_GRANTS;
}

bool grants_cover(const struct grants *grants, const struct digest *scope, int64_t now)
{
    for (size_t i = 0; i < MAX_GRANTS; i++)
        if (now < grants->items[i].ends && view_equal(VIEW(grants->items[i].scope), VIEW(*scope)))
            return true;
    return false;
}
