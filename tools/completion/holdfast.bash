# shellcheck shell=bash
# bash completion for holdfast. The tool itself says what may come next.

_holdfast() {
    local word kind candidate words=()
    # bash makes three words of --name=argument, and the tool takes it as two just as well.
    for word in "${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
        [[ $word == = ]] || words+=("$word")
    done
    local typed=${COMP_WORDS[COMP_CWORD]#=} quoted=''
    [[ $typed != [\'\"]* ]] || quoted=yes typed=${typed:1}
    [[ $quoted ]] || typed=${typed//\\/}

    COMPREPLY=()
    {
        read -r kind
        case $kind in
        :files) compopt -o default 2>/dev/null ;;
        :folders) compopt -o dirnames 2>/dev/null ;;
        esac
        # Not compgen -W, which would expand a label such as $(command).
        while IFS=$'\t' read -r candidate _; do
            [[ $candidate == "$typed"* ]] || continue
            # Within quotes, only what cannot end them or be expanded.
            [[ ! $quoted || $candidate != *[\'\"\\\$\`!]* ]] || continue
            [[ $quoted ]] || printf -v candidate %q "$candidate"
            COMPREPLY+=("$candidate")
        done
    } < <("${1/#\~\//$HOME/}" --complete "${words[@]}" "$typed" 2>/dev/null)
}

complete -F _holdfast holdfast
