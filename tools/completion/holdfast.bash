# shellcheck shell=bash
# bash completion for holdfast. The tool itself says what may come next.

# Sets `words` to the line up to the cursor. bash splits at = : and @ too, and this undoes that.
_holdfast_words() {
    local piece line=" ${COMP_LINE:0:COMP_POINT}"
    for piece in "${COMP_WORDS[@]:0:COMP_CWORD}"; do
        [[ $line != [[:space:]]* ]] || words+=('')
        words[-1]+=$piece
        line=${line#*"$piece"}
    done
    [[ $line != [[:space:]]* ]] || words+=('')
    words[-1]+=${line#"${line%%[![:space:]]*}"}
}

_holdfast() {
    local kind candidate words=()
    _holdfast_words
    local typed=${words[-1]} quoted=''
    unset 'words[-1]'
    # The tool takes --name=argument as two words just as well.
    [[ $typed != --*=* ]] || words+=("${typed%%=*}") typed=${typed#*=}
    [[ $typed != [\'\"]* ]] || quoted=yes typed=${typed:1}
    # bash replaces only its own last piece, $2.
    local kept=${typed%"$2"}
    [[ $quoted ]] || typed=${typed//\\/} kept=${kept//\\/}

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
            candidate=${candidate#"$kept"}
            # Within quotes, only what cannot end them or be expanded.
            [[ ! $quoted || $candidate != *[\'\"\\\$\`!]* ]] || continue
            [[ $quoted || ! $candidate ]] || printf -v candidate %q "$candidate"
            COMPREPLY+=("$candidate")
        done
    } < <("${1/#\~\//$HOME/}" --complete "${words[@]:1}" "$typed" 2>/dev/null)
}

complete -F _holdfast holdfast
