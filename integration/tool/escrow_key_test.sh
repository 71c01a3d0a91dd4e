#!/bin/bash
# An escrow key must be able to outlive the TPM itself.
# shellcheck source=../support/tool.sh
source "$(dirname "$0")/../support/tool.sh"

test_a_key_that_was_made_in_the_tpm_is_refused() {
    ssh-keygen -q -t ecdsa -N '' -f escrow
    make_token
    make_key work
    holdfast init --label mail --escrow escrow.pub --pin-file pin
    make_key mail --token mail
    holdfast backup keys.holdfast
    refused 10 "the key 'work' of token 'test'" init --label new --escrow work.pub
    refused 10 "the key 'mail' of token 'mail'" init --label new --escrow mail.pub
    refused 10 "the key 'work' of token 'test'" \
        recover keys.holdfast --escrow-key escrow --label new --escrow work.pub
    assert_equal "$(holdfast list --json | jq -c '[.tokens[].label]')" '["test","mail"]'

    export HOLDFAST_STORE=$work/other-store
    holdfast recover keys.holdfast --escrow-key escrow --pin-file pin
    refused 10 "the key 'mail' of token 'mail'" init --label new --escrow mail.pub
}

test_a_key_that_was_imported_is_taken_with_a_warning() {
    ssh-keygen -q -t ecdsa -N '' -f escrow
    make_token
    holdfast import escrow --label copy --pin-file pin
    run holdfast init --label mail --escrow escrow.pub --pin-file pin
    assert_equal "$status" 0
    assert_contains "$errors" "also the key 'copy' of token 'test'"
}

run_cases "$@"
