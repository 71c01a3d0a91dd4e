#include "serve/client.h"

#include <time.h>

#include "cli/output.h"
#include "serve/approval.h"
#include "serve/paths.h"
#include "serve/upstream.h"
#include "serve/wire.h"

enum {
    UPSTREAM_LIST_MILLISECONDS = 2000,
    /* Other machines together cannot take all the connections that the agent has room for. */
    MAX_FORWARDED_CONNECTIONS = 384,
};

struct client {
    int socket;
    struct caller *caller;
    struct bindings bindings;
    struct upstream upstream;
    bool counts_as_forwarded;
};

static atomic_int forwarded_connections;

/* By `ssh-add -x`. The upstream keeps the password, and says when it has been given again. */
static atomic_bool is_locked_by_password;

static CK_RV check_open(const struct client *client)
{
    if (client->bindings.is_tainted)
        return FAIL(CKR_ACTION_PROHIBITED, "the connection has sent a binding that does not hold");
    if (is_locked_by_password)
        return FAIL(CKR_ACTION_PROHIBITED, "the agent is locked by `ssh-add -x`");
    return CKR_OK;
}

static CK_RV find_rule(const struct fingerprint *key, struct rule *out)
{
    char path[PATH_MAX];
    TRY(rules_path(path));
    return rule_read(path, key, out);
}

static bool is_from_elsewhere(const struct client *client)
{
    return client->bindings.is_tainted || bindings_forwarders(&client->bindings) > 0;
}

/* The keys of an SSH_AGENT_IDENTITIES_ANSWER: each a blob and a comment. Starts as {0}. */
struct identity_list {
    struct bytes strings;
    uint32_t count;
};

static void identity_list_clear(struct identity_list *list)
{
    bytes_clear(&list->strings);
}

static bool find_identity(struct view strings, struct view blob, struct view *comment)
{
    for (struct view pair[2]; ssh_take_strings(&strings, pair, LENGTH(pair));) {
        *comment = pair[1];
        if (pair[0].size == blob.size && view_equal(pair[0], blob))
            return true;
    }
    return false;
}

/* A client would reject the whole list if it were too long, so the last keys are left out. */
static CK_RV add_identity(struct identity_list *list, struct view blob, struct view comment)
{
    const size_t framing = 1 + 3 * sizeof(uint32_t);
    if (list->strings.size + blob.size + comment.size + framing > MAX_MESSAGE_SIZE)
        return CKR_OK;
    list->count++;
    TRY(ssh_append_string(&list->strings, blob));
    return ssh_append_string(&list->strings, view_of_string(SHOWN(comment)));
}

static CK_RV add_own_key(const struct client *client, const struct served_key *key,
                         struct identity_list *list)
{
    AUTO(rule) rule = {0};
    TRY(find_rule(&key->fingerprint, &rule));
    if (rule_check(&rule, &client->bindings, NULL) != CKR_OK)
        return CKR_OK;
    TRY(add_identity(list, VIEW(key->blob), served_key_label(key)));
    for (const char *path = NULL; (path = rule_next(&rule.certificates, path));) {
        AUTO(bytes) certificate = {0};
        bool is_current = false;
        if (certificate_read(path, &key->fingerprint, &is_current, &certificate) == CKR_OK &&
            is_current)
            TRY(add_identity(list, VIEW(certificate), served_key_label(key)));
    }
    return CKR_OK;
}

/* Points `strings` at the blobs and comments in `answer`. There are none if the upstream fails. */
static void list_upstream(struct client *client, int patience, struct bytes *answer,
                          struct view *strings)
{
    const uint8_t request = SSH_AGENTC_REQUEST_IDENTITIES;
    const size_t header = 1 + sizeof(uint32_t);
    const bool answered =
        upstream_exchange(&client->upstream, view_of(&request, 1), patience, answer) == CKR_OK &&
        answer->data[0] == SSH_AGENT_IDENTITIES_ANSWER && answer->size >= header;
    *strings = answered ? view_after(VIEW(*answer), header) : NO_BYTES;
}

/* The upstream may have one of our keys too, served or not, so the rules hold for all its keys. */
static CK_RV add_upstream_keys(struct client *client, struct identity_list *list)
{
    AUTO(bytes) answer = {0};
    struct view strings;
    list_upstream(client, list->count > 0 ? UPSTREAM_LIST_MILLISECONDS : FOREVER, &answer,
                  &strings);
    for (struct view pair[2], unused; ssh_take_strings(&strings, pair, LENGTH(pair));) {
        AUTO(key_blob) key = {0};
        AUTO(rule) rule = {0};
        if (key_blob_read(pair[0], &key) == CKR_OK &&
            find_rule(&key.fingerprint, &rule) == CKR_OK &&
            rule_check(&rule, &client->bindings, NULL) == CKR_OK &&
            !find_identity(VIEW(list->strings), pair[0], &unused))
            TRY(add_identity(list, pair[0], pair[1]));
    }
    return CKR_OK;
}

static CK_RV list_identities(struct client *client, struct bytes *reply)
{
    AUTO(identity_list) list = {0};
    if (check_open(client) == CKR_OK) {
        OWNED(served_keys) keys = NULL;
        const CK_RV rv = served_keys_get(&keys);
        if (rv != CKR_OK)
            say("holdfast: %s", explain(rv));
        for (size_t i = 0; keys && i < keys->size; i++)
            TRY(add_own_key(client, &keys->items[i], &list));
        TRY(add_upstream_keys(client, &list));
    }
    TRY(message_make(reply, SSH_AGENT_IDENTITIES_ANSWER, NULL, 0));
    TRY(ssh_append_uint32(reply, list.count));
    return bytes_append(reply, VIEW(list.strings));
}

/*
 * The key must be just as the upstream lists it. OpenSSH would also take other spellings of a key,
 * by which a key that both agents have could get past its rules.
 */
static CK_RV sign_upstream(struct client *client, struct use *use, struct view message,
                           struct bytes *reply)
{
    struct view strings;
    struct view comment;
    if (use->rule->confirms)
        return FAIL(CKR_ACTION_PROHIBITED, "a rule wants a yes, but only the upstream has the key");
    list_upstream(client, FOREVER, reply, &strings);
    if (!find_identity(strings, use->request->blob, &comment))
        return FAIL(CKR_KEY_HANDLE_INVALID, "there is no such key for this connection");
    log_entry_set(&use->entry, LOG_KEY, comment);
    TRY(upstream_exchange(&client->upstream, message, FOREVER, reply));
    if (reply->data[0] != SSH_AGENT_SIGN_RESPONSE)
        return FAIL(CKR_FUNCTION_FAILED, "the upstream agent refused");
    return CKR_OK;
}

static CK_RV sign_own(const struct use *use, struct bytes *reply)
{
    AUTO(bytes) signature = {0};
    TRY(approve_and_sign(use, &signature));
    return message_make(reply, SSH_AGENT_SIGN_RESPONSE, PARTS(VIEW(signature)));
}

static CK_RV sign(struct client *client, struct view message, struct bytes *reply)
{
    AUTO(request) request = {0};
    AUTO(rule) rule = {0};
    OWNED(served_keys) keys = NULL;
    TRY(request_read(message, &client->bindings, &request));
    caller_describe(client->caller);
    struct use use = {
        .client = client->socket, .caller = client->caller, .request = &request, .rule = &rule};
    if (served_keys_get(&keys) == CKR_OK)
        use.key = served_keys_find(keys, &request.key.fingerprint);
    TRY(find_rule(&request.key.fingerprint, &rule));
    use_describe(&use);
    CK_RV rv = check_open(client);
    if (rv == CKR_OK)
        rv = rule_check(&rule, &client->bindings, &request);
    if (rv == CKR_OK)
        rv = use.key ? sign_own(&use, reply) : sign_upstream(client, &use, message, reply);
    log_entry_set_time(&use.entry, time(NULL));
    log_entry_set(&use.entry, LOG_RESULT, view_of_string(rv == CKR_OK ? "signed" : "refused"));
    if (rv != CKR_OK)
        log_entry_set(&use.entry, LOG_REASON, view_of_string(explain(rv)));
    log_append(&use.entry, is_from_elsewhere(client) && (rv != CKR_OK || !use.key));
    return rv;
}

/* Adding, removing and locking keys, loading providers, and all that Holdfast does not know. */
static CK_RV manage(struct client *client, struct view message, struct bytes *reply)
{
    const uint8_t type = message.data[0];
    if (is_from_elsewhere(client))
        return CKR_ACTION_PROHIBITED;
    struct view rest = view_after(message, 1);
    struct view module;
    if (type == SSH_AGENTC_ADD_SMARTCARD_KEY_CONSTRAINED && ssh_take_strings(&rest, &module, 1) &&
        view_contains(module, "holdfast-pkcs11")) {
        say("holdfast: ssh-add cannot constrain Holdfast's keys here; use `holdfast agent rule`");
        return CKR_ACTION_PROHIBITED;
    }
    /* Holdfast's keys cannot be removed, but whoever asks for that wants them out of use. */
    const bool removes_all = type == SSH_AGENTC_REMOVE_ALL_IDENTITIES;
    if (removes_all || type == SSH_AGENTC_LOCK)
        approval_lock();
    const CK_RV rv = upstream_exchange(&client->upstream, message, FOREVER, reply);
    if (rv == CKR_NOT_FOUND && removes_all)
        return message_make(reply, SSH_AGENT_SUCCESS, NULL, 0);
    TRY(rv);
    if (reply->data[0] == SSH_AGENT_SUCCESS &&
        (type == SSH_AGENTC_LOCK || type == SSH_AGENTC_UNLOCK))
        is_locked_by_password = type == SSH_AGENTC_LOCK;
    return CKR_OK;
}

static CK_RV extend(struct client *client, struct view message, struct bytes *reply)
{
    struct view rest = view_after(message, 1);
    struct view name;
    if (!ssh_take_strings(&rest, &name, 1))
        return CKR_DATA_INVALID;
    /* OpenSSH reads a name that ends with a NUL as one that does not. */
    if (view_starts_with(name, SESSION_BIND)) {
        const bool holds = bindings_add(&client->bindings, message) == CKR_OK;
        if (!is_from_elsewhere(client))
            caller_note_login(client->caller, &client->bindings.items[0].host_key.fingerprint);
        return message_make(reply, holds ? SSH_AGENT_SUCCESS : SSH_AGENT_EXTENSION_FAILURE, NULL,
                            0);
    }
    if (view_is(name, "query"))
        return message_make(reply, SSH_AGENT_EXTENSION_RESPONSE,
                            PARTS(name, view_of_string(SESSION_BIND)));
    return manage(client, message, reply);
}

static CK_RV answer(struct client *client, struct view message, struct bytes *reply)
{
    switch (message.data[0]) {
    case SSH_AGENTC_REQUEST_IDENTITIES:
        return list_identities(client, reply);
    case SSH_AGENTC_SIGN_REQUEST:
        return sign(client, message, reply);
    case SSH_AGENTC_EXTENSION:
        return extend(client, message, reply);
    default:
        return manage(client, message, reply);
    }
}

static CK_RV serve_message(struct client *client)
{
    const uint8_t failure = SSH_AGENT_FAILURE;
    AUTO(bytes) message = {0};
    AUTO(bytes) reply = {0};
    failure_forget();
    TRY(message_receive(client->socket, &message));
    const CK_RV rv = answer(client, VIEW(message), &reply);
    if (!client->counts_as_forwarded && is_from_elsewhere(client)) {
        client->counts_as_forwarded = true;
        if (++forwarded_connections > MAX_FORWARDED_CONNECTIONS)
            return CKR_ACTION_PROHIBITED;
    }
    return message_send(client->socket, rv == CKR_OK ? VIEW(reply) : view_of(&failure, 1));
}

void client_serve(int socket, struct caller *caller)
{
    struct client client = {.socket = socket, .caller = caller};
    client.upstream =
        (struct upstream){.client = socket, .bindings = &client.bindings, .socket = -1};
    while (message_await(socket, -1, FOREVER) && serve_message(&client) == CKR_OK)
        continue;
    forwarded_connections -= client.counts_as_forwarded;
    upstream_clear(&client.upstream);
    bindings_clear(&client.bindings);
}
