#include "serve/binding.h"

#include "base/ssh_wire.h"

enum {
    MAX_SESSION_ID_SIZE = 128,
    MAX_BINDINGS_SIZE = 64 * 1024, /* of one connection's messages together */
};

static void binding_clear(struct binding *binding)
{
    bytes_clear(&binding->message);
    key_blob_clear(&binding->host_key);
}

void bindings_clear(struct bindings *bindings)
{
    while (bindings->size > 0)
        binding_clear(&bindings->items[--bindings->size]);
}

static CK_RV read_binding(struct view message, struct binding *out)
{
    TRY(bytes_set(&out->message, message));
    struct view rest = view_after(VIEW(out->message), 1);
    struct view strings[4]; /* the extension's name, host key, session id, signature */
    if (!ssh_take_strings(&rest, strings, LENGTH(strings)) || rest.size != 1 ||
        strings[2].size == 0 || strings[2].size > MAX_SESSION_ID_SIZE)
        return CKR_DATA_INVALID;
    out->blob = strings[1];
    out->session = strings[2];
    out->forwards = rest.data[0] != 0;
    TRY(key_blob_read(out->blob, &out->host_key));
    const CK_RV rv = key_blob_verify(VIEW(out->host_key.plain), out->session, strings[3]);
    out->is_verified = rv == CKR_OK;
    return rv == CKR_KEY_TYPE_INCONSISTENT ? CKR_OK : rv;
}

static CK_RV add(struct bindings *bindings, struct view message)
{
    size_t total = message.size;
    for (size_t i = 0; i < bindings->size; i++)
        total += bindings->items[i].message.size;
    /* An ssh that logs in passes nothing on, so no binding can follow its own. */
    if (bindings->is_tainted || bindings_forwarders(bindings) < bindings->size ||
        bindings->size == MAX_BINDINGS || total > MAX_BINDINGS_SIZE)
        return CKR_DATA_INVALID;
    AUTO(binding) binding = {0};
    TRY(read_binding(message, &binding));
    for (size_t i = 0; i < bindings->size; i++)
        if (view_equal(bindings->items[i].session, binding.session))
            return view_equal(bindings->items[i].blob, binding.blob) ? CKR_OK : CKR_DATA_INVALID;
    bindings->items[bindings->size++] = binding;
    binding = (struct binding){0};
    return CKR_OK;
}

CK_RV bindings_add(struct bindings *bindings, struct view message)
{
    const CK_RV rv = add(bindings, message);
    bindings->is_tainted |= rv != CKR_OK;
    return rv;
}

size_t bindings_forwarders(const struct bindings *bindings)
{
    size_t count = 0;
    while (count < bindings->size && bindings->items[count].forwards)
        count++;
    return count;
}

const struct binding *bindings_destination(const struct bindings *bindings)
{
    const struct binding *last = bindings->size > 0 ? &bindings->items[bindings->size - 1] : NULL;
    return last && !last->forwards && last->is_verified && !bindings->is_tainted ? last : NULL;
}
