#include "serve/request.h"

#include "base/ssh_wire.h"

#define HOST_BOUND_METHOD "publickey-hostbound-v00@openssh.com"
#define SIGNATURE_MAGIC "SSHSIG"

enum {
    SSH_MSG_USERAUTH_REQUEST = 50
};

void request_clear(struct request *request)
{
    key_blob_clear(&request->key);
}

bool request_is_forwarded(const struct request *request)
{
    return bindings_forwarders(request->bindings) > 0;
}

static bool take_byte(struct view *rest, uint8_t expected)
{
    struct view byte;
    return ssh_take_bytes(rest, 1, &byte) && byte.data[0] == expected;
}

static void recognise_login(struct request *request)
{
    struct view rest = request->data;
    struct view session;
    struct view names[3]; /* user, service, method */
    struct view key[2];   /* algorithm, blob */
    struct view host_key = {0};
    if (!ssh_take_strings(&rest, &session, 1) || !take_byte(&rest, SSH_MSG_USERAUTH_REQUEST) ||
        !ssh_take_strings(&rest, names, LENGTH(names)) || !take_byte(&rest, true) ||
        !ssh_take_strings(&rest, key, LENGTH(key)))
        return;
    const bool is_host_bound = view_is(names[2], HOST_BOUND_METHOD);
    if (is_host_bound ? !ssh_take_strings(&rest, &host_key, 1) : !view_is(names[2], "publickey"))
        return;
    if (rest.size > 0 || !view_is(names[1], "ssh-connection"))
        return;
    request->kind = REQUEST_LOGIN;
    request->subject = names[0];

    /*
     * A forwarding host could have the session id of one host signed by another host's key. So a
     * forwarded login counts only if it names the host's key itself.
     */
    const struct binding *host = bindings_destination(request->bindings);
    if (host && view_equal(host->session, session) &&
        (is_host_bound ? view_equal(host->blob, host_key) : !request_is_forwarded(request)))
        request->destination = host;
}

static void recognise_signature(struct request *request)
{
    struct view rest = view_after(request->data, strlen(SIGNATURE_MAGIC));
    struct view strings[4]; /* namespace, reserved, the hash's name, digest */
    if (!ssh_take_strings(&rest, strings, LENGTH(strings)) || rest.size > 0)
        return;
    request->kind = REQUEST_SIGNATURE;
    request->subject = strings[0];
}

CK_RV request_read(struct view message, const struct bindings *bindings, struct request *out)
{
    struct view rest = view_after(message, 1);
    out->bindings = bindings;
    if (!ssh_take_strings(&rest, &out->blob, 1) || !ssh_take_strings(&rest, &out->data, 1) ||
        !ssh_take_uint32(&rest, &out->flags))
        return CKR_DATA_INVALID;
    TRY(key_blob_read(out->blob, &out->key));
    if (view_starts_with(out->data, SIGNATURE_MAGIC))
        recognise_signature(out);
    else
        recognise_login(out);
    return CKR_OK;
}
