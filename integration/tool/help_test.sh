#!/bin/bash
# The command line's shape: help, mistakes, the man pages and completion, for every verb there is.
# shellcheck source=../support/tool.sh
source "$(dirname "$0")/../support/tool.sh"

share=${bin_folder%/*}/share

verbs() {
    holdfast --help | sed -n '/^Verbs:/,/^$/p' | sed -nE 's/^  ([a-z]+( [a-z]+)?)  .*/\1/p'
}

options_of() {
    holdfast "$@" --help | sed -nE 's/^  (--[a-z-]+).*/\1/p'
}

# bash_offers WORD... prints what bash would offer for the last word.
bash_offers() (
    # shellcheck source=/dev/null
    source "$share/bash-completion/completions/holdfast"
    COMP_WORDS=(holdfast "$@") COMP_CWORD=$# COMP_LINE="holdfast $*"
    COMP_POINT=${#COMP_LINE}
    _holdfast holdfast "${*: -1}"
    echo "${COMPREPLY[*]}"
)

test_every_verb_has_help_a_manual_section_and_completion() {
    local verb words option section
    (($(verbs | wc -l) >= 13)) || fail "too few verbs: $(verbs)"
    while read -r verb; do
        read -ra words <<<"$verb"
        run holdfast "${words[@]}" --help
        assert_contains "${output#*Examples:}" "holdfast $verb"
        assert_equal "$(holdfast help "${words[@]}")" "$output"
        assert_equal "$(sed '/^Examples:/,$d' <<<"$output" | awk 'length > 80')" ''
        assert_contains " $(bash_offers "${words[@]:0:${#words[@]}-1}" '') " " ${words[-1]} "
        section=$(awk -v name="$verb" '/^\.S[sh] / { here = substr($0, 5) == name } here' \
            "$share/man/man1/holdfast.1")
        [[ $section ]] || fail "holdfast.1 has no section '$verb'"
        assert_contains "$(<"$source_folder/docs/reference/tool.md")" "\`$verb"
        for option in $(options_of "${words[@]}"); do
            grep -qE "Fl ${option#-}( |$)" <<<"$section" || fail "'$verb' lacks $option"
            assert_contains " $(bash_offers "${words[@]}" --) " " $option "
        done
    done < <(verbs)
}

test_the_man_pages_are_sound_and_name_every_variable() {
    mandoc -T lint -W warning "$share"/man/man?/holdfast*
    local name
    for name in $(grep -rohE '"HOLDFAST_[A-Z_]+"' "$source_folder/src" | tr -d '"' | sort -u); do
        grep -qx ".It Ev $name" "$share/man/man7/holdfast-pkcs11.7" || fail "$name is missing"
    done
}

test_both_manuals_have_every_exit_status() {
    local statuses
    statuses=$({ sed -nE 's/^    \{CKR_[A-Z_]+, ([0-9]+)\},$/\1/p' \
        "$source_folder/tools/holdfast/main.c" && echo 1; } | sort -nu)
    assert_equal "$(sed -nE 's/^\.It ([0-9]+)$/\1/p' "$share/man/man1/holdfast.1")" "$statuses"
    assert_equal "$(sed -nE '/^\| exit status/,/^$/s/^\| ([0-9]+) \|.*/\1/p' \
        "$source_folder/docs/reference/tool.md")" "$statuses"
}

test_mistakes_are_explained() {
    refused 2 "did you mean 'keygen'" kegyen
    refused 2 "did you mean 'delete'" rm key
    refused 2 "'pin change' or 'pin reset'" pin
    refused 2 'verb comes first' --json list
    refused 2 'needs its LABEL' pubkey
    refused 2 'too many' pubkey a b
    refused 2 'no option --js; did you mean --json?' list --js
    refused 2 'did you mean --type or --token?' keygen key -t rsa
    refused 2 '--so-pin-file or --new-pin-file?' pin reset --pin-file pin
    refused 2 "label right after 'keygen'" keygen --label key
    refused 2 'goes after --label' init work
    refused 2 'goes after --token' list work
    refused 2 'takes no argument' list --json=yes
    refused 2 'needs an argument' list --token --json
    refused 2 'given twice' list --token a --token b
    refused 2 "ecdsa-p256|" keygen key --type ed25519
    assert_contains "$errors" "See 'holdfast keygen --help'"
    [[ ! -e store ]]
    [[ $(holdfast --version) =~ ^holdfast\ [0-9]+\.[0-9]+\.[0-9]+$ ]]
}

test_module_is_found_wherever_the_tool_is() {
    assert_equal "$(holdfast module)" "$module"
    assert_equal "$("$build/holdfast" module)" "$build/holdfast-pkcs11.so"
    ln -s "$bin_folder/holdfast" link
    assert_equal "$(./link module)" "$module"
}

test_bash_completes_choices_tokens_and_labels_as_text() {
    make_token
    make_key laptop
    # shellcheck disable=SC2016 # The label must not be expanded, here or there.
    make_key 'my $(touch run-away)'
    assert_equal "$(bash_offers keygen key --type rsa-2)" rsa-2048
    assert_equal "$(bash_offers pubkey --format p)" pem
    assert_equal "$(bash_offers list --token '')" test
    assert_equal "$(bash_offers delete --token test l)" laptop
    assert_equal "$(bash_offers rename laptop l)" ''
    echo "source $share/bash-completion/completions/holdfast; PS1=ready" >home/.bashrc
    converse ready $'holdfast pubk\tmy\t--format=p\t; holdfast backup so-\t; exit\n' -- bash
    assert_contains "$output" 'BEGIN PUBLIC KEY'
    assert_contains "$output" 'backup so-pin'
    [[ ! -e run-away ]]
}

test_a_label_with_an_at_sign_or_a_colon_completes() {
    make_token
    make_key 'me@host:a b'
    echo "source $share/bash-completion/completions/holdfast; PS1=ready" >home/.bashrc
    echo "fpath+=($share/zsh/*); autoload compinit; compinit -u -D; PS1=ready" >home/.zshrc
    local shell typed
    for shell in bash 'zsh -d'; do
        for typed in me@ me@h me@host: 'me@host:a\ ' "'me@h" '--token=test me@host:a'; do
            # shellcheck disable=SC2086 # the shell and its flag are separate words
            converse ready "holdfast pubkey $typed"$'\t; exit\n' -- $shell
            assert_contains "$output" "$(<'me@host:a b.pub')"
        done
    done
}

test_zsh_completes_verbs_options_labels_and_files() {
    make_token
    # shellcheck disable=SC2016 # The label must not be expanded, here or there.
    make_key 'my: $(touch run-away)'
    echo "fpath+=($share/zsh/*); autoload compinit; compinit -u -D; PS1=ready" >home/.zshrc
    converse ready $'holdfast pubk\tmy\t--format=p\t; holdfast backup so-\t; exit\n' -- zsh -d
    assert_contains "$output" 'BEGIN PUBLIC KEY'
    assert_contains "$output" 'so-pin'
    [[ ! -e run-away ]]
}

run_cases "$@"
