# shellcheck shell=bash
#
# Giving the agent the module by ssh-add alone, with any text for the PIN.

# shellcheck source=../support/clients.sh
source "$(dirname "${BASH_SOURCE[0]}")/clients.sh"

# A newer tool may meet an agent that still has an older module, so this text must not change.
reserved="holdfast: this is not a PIN. It asks the module to defer the login, and \
to prompt for the real PIN when one of the token's keys is first used."

# add_with TEXT
add_with() {
    ssh-add -q -e "$module" 2>/dev/null || true
    echo "$1" >"$work/offered"
    printf '#!/bin/sh\nexec cat "%s"\n' "$work/offered" >"$work/offer"
    chmod +x "$work/offer"
    SSH_ASKPASS=$work/offer SSH_ASKPASS_REQUIRE=force ssh-add -s "$module"
}

add_deferred() {
    add_with "$reserved"
}
