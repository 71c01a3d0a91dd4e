#include "serve/commands.h"

#include <stdio.h>

#include "cli/output.h"
#include "cli/text_file.h"
#include "login/pin_windows.h"
#include "object/key.h"
#include "serve/approval.h"
#include "serve/control.h"

static CK_RV send_strings(int socket, enum control_type type, const struct view *strings,
                          size_t length)
{
    AUTO(bytes) message = {0};
    TRY(message_make(&message, (uint8_t)type, strings, length));
    return message_send(socket, VIEW(message));
}

static CK_RV describe(int socket, const struct invocation *invocation)
{
    char store[PATH_MAX];
    char rules[PATH_MAX];
    char log[PATH_MAX];
    const char *upstream = option(invocation, "upstream");
    TRY(path_make_absolute(store_path(invocation->store), store));
    TRY(rules_path(rules));
    TRY(log_path(log));
    return send_strings(socket, CONTROL_DESCRIPTION,
                        PARTS(view_of_string(store), view_of_string(upstream ? upstream : ""),
                              view_of_string(rules), view_of_string(log)));
}

static CK_RV send_key(int socket, const struct served_key *key)
{
    const char *state = served_key_asks_each_use(key) ? "each-use"
                        : served_key_needs_pin(key)   ? "locked"
                                                      : "unlocked";
    char path[PATH_MAX];
    AUTO(rule) rule = {0};
    TRY(rules_path(path));
    TRY(rule_read(path, &key->fingerprint, &rule));
    uint8_t left[sizeof(uint32_t)] = {0};
    if (key_pin_window(key->object) > 0)
        write_big_endian(left, sizeof left, login_window_left(login_of(key->token), key->object));
    return send_strings(socket, CONTROL_KEY,
                        PARTS(served_key_label(key), view_of_string(token_label(key->token)),
                              view_of_string(key->fingerprint.text), view_of_string(state),
                              ARRAY_VIEW(left), view_of_string(rule.fault)));
}

static CK_RV send_status(int socket)
{
    OWNED(served_keys) keys = NULL;
    TRY(served_keys_get(&keys));
    for (size_t i = 0; i < keys->size; i++)
        TRY(send_key(socket, &keys->items[i]));
    AUTO(bytes) waiting = {0};
    TRY(approval_list(&waiting));
    struct view message;
    for (struct view rest = VIEW(waiting); ssh_take_strings(&rest, &message, 1);)
        TRY(message_send(socket, message));
    return CKR_OK;
}

struct in_advance {
    struct asker asker;
    int socket;
    const struct served_key *key;
};

static CK_RV ask_in_advance(struct asker *asker, const struct pin_request *request,
                            struct bytes *pin)
{
    const struct in_advance *asking = (struct in_advance *)asker;
    struct question question;
    question_in_advance(asking->key, request, &question);
    return control_ask(asking->socket, -1, &question, pin);
}

/* The result carries the cause. */
static void tell_nothing(UNUSED struct asker *asker, UNUSED const char *notice)
{
}

/*
 * The key that stands for the one token, or else the one key with a PIN window. The choice ignores
 * what is locked, so that a script that is run twice does not send its PIN to another token.
 */
static CK_RV choose_key(const struct served_keys *keys, const struct served_key **out)
{
    const struct served_key *window_key = NULL;
    size_t windows = 0;
    for (size_t i = 0; i < keys->size; i++) {
        const struct served_key *key = &keys->items[i];
        if ((!token_has_pin(key->token) && !served_key_needs_pin(key)) ||
            served_key_asks_each_use(key))
            continue;
        if (key_reauthenticates(key->object)) {
            window_key = key;
            windows++;
        } else if (*out && (*out)->token != key->token) {
            return FAIL(CKR_USAGE, "there are several tokens; name a key of the one to unlock");
        } else if (!*out || served_key_needs_pin(key)) {
            *out = key;
        }
    }
    if (!*out && windows > 1)
        return FAIL(CKR_USAGE, "several keys have a PIN window; name the one to open");
    *out = *out ? *out : window_key;
    return CKR_OK;
}

static CK_RV unlock(int socket, struct view named, bool may_approve, bool *is_handed_over)
{
    OWNED(served_keys) keys = NULL;
    TRY(served_keys_get(&keys));
    struct fingerprint fingerprint;
    snprintf(fingerprint.text, sizeof fingerprint.text, "%.*s", (int)named.size,
             (char *)named.data);
    const struct served_key *key = served_keys_find(keys, &fingerprint);
    if (!key && named.size > 0)
        return FAIL(CKR_NOT_FOUND, "the agent does not serve that key; `holdfast agent status` "
                                   "shows those that it does");
    *is_handed_over = approval_hand_over(socket, key, may_approve);
    if (*is_handed_over)
        return CKR_OK;
    if (key && served_key_asks_each_use(key))
        return FAIL(CKR_FUNCTION_FAILED,
                    "'%s' takes the PIN for each use, and no use of it is waiting",
                    SHOWN(served_key_label(key)));
    if (!key)
        TRY(choose_key(keys, &key));
    if (!key || !served_key_needs_pin(key))
        return CKR_OK;
    struct in_advance asking = {{ask_in_advance, tell_nothing, .asks_once = true}, socket, key};
    TRY(served_key_unlock(key, &asking.asker));
    approval_reconsider();
    return served_key_needs_pin(key) ? FAIL(CKR_FUNCTION_FAILED, "the agent was locked meanwhile")
                                     : CKR_OK;
}

void command_serve(int socket, const struct invocation *invocation)
{
    AUTO(bytes) message = {0};
    if (!message_await(socket, -1, MESSAGE_SECONDS * 1000) ||
        message_receive(socket, &message) != CKR_OK)
        return;
    struct view rest = view_after(VIEW(message), 1);
    struct view argument;
    if (!ssh_take_strings(&rest, &argument, 1))
        return;
    const uint8_t type = message.data[0];
    bool is_handed_over = false;
    CK_RV rv = CKR_OK;
    if (type == CONTROL_LOCK)
        approval_lock();
    else if (type == CONTROL_DESCRIBE)
        rv = describe(socket, invocation);
    else if (type == CONTROL_STATUS)
        rv = send_status(socket);
    else if (type == CONTROL_UNLOCK || type == CONTROL_GIVE_PIN)
        rv = unlock(socket, argument, type == CONTROL_UNLOCK, &is_handed_over);
    else
        rv = FAIL(CKR_FUNCTION_FAILED, "the agent is of an older release; restart it");
    if (!is_handed_over)
        control_conclude(socket, rv);
}
