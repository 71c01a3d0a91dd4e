# shellcheck shell=bash
#
# What the tests of the holdfast tool need beside lib.sh.

# shellcheck source=../support/lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/lib.sh"

# refused STATUS TEXT ARGUMENT...: with no terminal, holdfast ends so, says so, and prints no data.
refused() {
    run setsid -w holdfast "${@:3}"
    assert_equal "$status" "$1"
    assert_contains "$errors" "$2"
    assert_equal "$output" ''
}

# converse [AWAITED TYPED]... -- COMMAND... sets $status, and $output to what the terminal showed.
converse() {
    TERM=xterm run "$source_folder/integration/support/converse" "$@"
}

# listed LABEL FILTER prints what the jq filter makes of that key or other object.
listed() {
    holdfast list --json | jq -r --arg name "$1" \
        ".tokens[] | .keys[], .other_objects[] | select(.label == \$name) | $2"
}

# Prints the code that the last `run` showed.
recovery_code() {
    grep -oE '([0-9a-f]{4}-){7}[0-9a-f]{4}' <<<"$errors"
}

labels() {
    holdfast list --json | jq -r '[.tokens[] | .keys[], .other_objects[] | .label] | join(",")'
}

sql() {
    sqlite3 "$HOLDFAST_STORE"/holdfast.sqlite3 "$1"
}

pkcs11_tool() {
    client pkcs11-tool --module "$module" --login --pin "$pin" "$@"
}

# assert_key_signs LABEL: the token's key makes a signature that LABEL.pub verifies.
assert_key_signs() {
    start_agent
    add_to_agent
    assert_agent_signs "$1"
    ssh-add -e "$module"
    stop agent
}

nv_indices() {
    tpm2_getcap handles-nv-index | wc -l
}
