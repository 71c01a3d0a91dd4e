/* When a new key is to want the PIN again after the login. The TPM fixes that when it makes it. */
#pragma once

#include "base/attributes.h"
#include "cli/verb.h"

#define PIN_RULE_OPTIONS                                                                       \
    OPTION("always-authenticate", NULL, "have the TPM demand the PIN at each use of the key"), \
        OPTION("pin-window", "TIME",                                                           \
               "have it demand the PIN again after TIME, as in 30s, 15m or 8h")

struct pin_rule {
    bool each_use;
    uint32_t window; /* in seconds, or 0 */
};

/* The option of the two that was given, without its dashes, or NULL. */
const char *pin_rule_option(const struct invocation *invocation);

MUST_USE CK_RV pin_rule_read(const struct invocation *invocation, struct pin_rule *out);
MUST_USE CK_RV pin_rule_put(struct pin_rule rule, struct attributes *private_template);

struct window_text {
    char text[16];
};

/* As --pin-window takes it, in the largest unit that leaves no remainder. */
struct window_text window_text(uint32_t seconds);
