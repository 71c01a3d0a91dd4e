#!/bin/bash
# The main job and the self-test on one real chip, held against its row in docs/reference/chips.md.
# integration/chips.cmake puts the filter and the chip's profile in HOLDFAST_TEST_TCTI_PREFIX.
# shellcheck source=../support/tool.sh
source "$(dirname "$0")/../support/tool.sh"
# shellcheck source=../support/clients.sh
source "$(dirname "$0")/../support/clients.sh"

profile=$(cut -d : -f 2 <<<"${HOLDFAST_TEST_TCTI_PREFIX:?}")
row=$(grep -m 1 -F "| \`$profile\` |" "$source_folder/docs/reference/chips.md") || exit

# promised COLUMN prints that cell of the chip's row, counting from 1.
promised() {
    cut -d '|' -f $(($1 + 1)) <<<"$row" | sed 's/^ *//; s/ *$//'
}

check_main_job() {
    local prompts=3
    [[ $(promised 7) != *'no PIN window'* ]] || prompts=4
    start_sshd
    make_askpass
    start_agent
    run make_key work
    recovery_code >code
    make_key guarded --always-authenticate
    run make_key commits --pin-window 15m
    assert_equal "$(grep -c 'cannot keep a PIN window' <<<"$errors" || true)" $((prompts - 3))
    holdfast agent load
    assert_logs_in work
    assert_agent_signs work
    assert_agent_signs guarded
    assert_agent_signs commits
    assert_agent_signs commits
    assert_lines prompts "$prompts"
    stop agent

    echo another-pin >new
    holdfast pin change --pin-file pin --new-pin-file new
    refused 4 'left' keygen later --pin-file pin
    holdfast pin reset --so-pin-file code --new-pin-file pin
    assert_key_signs work
}

check_self_test() {
    local hashes
    TMPDIR=$work run holdfast doctor --self-test
    assert_equal "$status" 0
    assert_equal "$(awk '/make a key$/ { print $2 }' <<<"$output" |
        sed '/ecdsa-p256/d; /rsa-2048/d; s/ecdsa-p/P-/; s/rsa/RSA/' | xargs)" \
        "$(promised 3 | sed 's/none//; s/,//')"
    assert_contains "$(grep -E '^[a-z]+ +guard' <<<"$output")" "$(promised 4)"
    assert_contains "$(grep -o 'AES keys compute [^,]*' <<<"$output")" "$(promised 5)"
    hashes=$(grep -o 'HMAC keys .*' <<<"$output" | grep -o 'SHA-[0-9]*' | sort -V | xargs || true)
    assert_equal "${hashes:-none}" "$(promised 6 | tr -d ,)"
    assert_equal "$(grep -c 'ssh and git fail' <<<"$output" || true)" \
        "$(promised 7 | grep -c 'RSA' || true)"
}

# One case, since making Windows' RSA key takes a good part of the time.
test_the_self_test_and_the_main_job_go_as_the_manual_says() {
    check_self_test
    check_main_job
}

run_cases "$@"
