#include "user.h"

#include <stdio.h>
#include <unistd.h>

#include "base/text.h"
#include "verbs.h"

CK_RV run_tool(const char *const *words)
{
    size_t used = 0;
    const struct verb *verb = verb_find((char *const *)words, &used);
    assert_non_null(verb);
    struct invocation invocation;
    assert_ok(invocation_parse(verb, (char *const *)words + used, &invocation));
    OWNED(store) store = NULL;
    TRY(store_open(getenv("HOLDFAST_STORE"), &store));
    invocation.store = store;
    return verb->run(&invocation);
}

const char *pin_file(const char *pin)
{
    const char *path = scratch_path(pin);
    if (access(path, F_OK) != 0)
        write_file(path, view_of_string(pin));
    return path;
}

CK_RV init_token(const char *label, const char *user_pin)
{
    return run_tool(COMMAND("init", "--label", label, "--so-pin-file", pin_file(SO_PIN),
                            user_pin ? "--pin-file" : "--no-pin",
                            user_pin ? pin_file(user_pin) : NULL));
}

bool open_module(const char *label)
{
    CK_SLOT_ID slots[16];
    CK_ULONG length = LENGTH(slots);
    CK_TOKEN_INFO info;
    CK_UTF8CHAR padded[sizeof info.label];
    text_pad(padded, sizeof padded, label);
    assert_ok(C_Initialize(NULL));
    assert_ok(C_GetSlotList(CK_TRUE, slots, &length));
    for (size_t i = 0; i < length; i++) {
        if (C_GetTokenInfo(slots[i], &info) != CKR_OK || !(info.flags & CKF_TOKEN_INITIALIZED) ||
            memcmp(info.label, padded, sizeof padded) != 0)
            continue;
        fixture.slot = slots[i];
        fixture.session = fixture_open_session(CKF_RW_SESSION);
        return true;
    }
    return false;
}

void close_module(void)
{
    assert_ok(C_Finalize(NULL));
}

CK_OBJECT_HANDLE labelled(CK_OBJECT_CLASS class, const char *label)
{
    return only_match(fixture.session, TEMPLATE(NUMBER(CKA_CLASS, class), TEXT(CKA_LABEL, label)));
}

size_t count_labelled(const char *label)
{
    return count_matches(fixture.session, TEMPLATE(TEXT(CKA_LABEL, label)));
}

void play_chip(const char *traits)
{
    char tcti[MAX_TCTI_SIZE];
    if (traits)
        snprintf(tcti, sizeof tcti, FILTER_LIBRARY ":%s:%s", traits, simulator_bare_tcti());
    assert_int_equal(setenv("HOLDFAST_TCTI", traits ? tcti : simulator_bare_tcti(), 1), 0);
}
