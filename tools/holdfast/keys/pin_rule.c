#include "keys/pin_rule.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>

static const struct {
    char letter;
    uint32_t seconds;
} UNITS[] = {{'d', 24 * 60 * 60}, {'h', 60 * 60}, {'m', 60}, {'s', 1}};

/* Such as "15m" or "1h30m". 0 if it is malformed or too long. */
static uint32_t read_window(const char *text)
{
    uint64_t seconds = 0;
    for (size_t i = 0; i < LENGTH(UNITS) && *text >= '0' && *text <= '9'; i++) {
        char *end = NULL;
        const unsigned long long number = strtoull(text, &end, 10);
        if (number <= MAX_PIN_WINDOW && tolower((unsigned char)*end) == UNITS[i].letter) {
            seconds += number * UNITS[i].seconds;
            text = end + 1;
        }
    }
    return *text || seconds > MAX_PIN_WINDOW ? 0 : (uint32_t)seconds;
}

struct window_text window_text(uint32_t seconds)
{
    size_t unit = 0;
    while (unit + 1 < LENGTH(UNITS) && seconds % UNITS[unit].seconds != 0)
        unit++;
    struct window_text window;
    snprintf(window.text, sizeof window.text, "%u%c", seconds / UNITS[unit].seconds,
             UNITS[unit].letter);
    return window;
}

const char *pin_rule_option(const struct invocation *invocation)
{
    if (option(invocation, "always-authenticate"))
        return "always-authenticate";
    return option(invocation, "pin-window") ? "pin-window" : NULL;
}

CK_RV pin_rule_read(const struct invocation *invocation, struct pin_rule *out)
{
    TRY(options_exclude(invocation, "always-authenticate", "pin-window"));
    const char *window = option(invocation, "pin-window");
    *out = (struct pin_rule){.each_use = option(invocation, "always-authenticate") != NULL,
                             .window = window ? read_window(window) : 0};
    if (window && out->window == 0)
        return FAIL(CKR_USAGE,
                    "--pin-window takes a time from 1s to %s with its unit, such as 30s, 15m or "
                    "8h, not '%s'",
                    window_text(MAX_PIN_WINDOW).text, window);
    return CKR_OK;
}

CK_RV pin_rule_put(struct pin_rule rule, struct attributes *private_template)
{
    if (rule.window > 0)
        return attributes_put_number(private_template, CKA_HOLDFAST_PIN_WINDOW, rule.window);
    return attributes_put_flag(private_template, CKA_ALWAYS_AUTHENTICATE, rule.each_use);
}
