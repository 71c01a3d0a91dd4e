#compdef holdfast
# zsh completion for holdfast. The tool itself says what may come next.

local line
local -a before lines candidates
before=("${(@Q)words[2,CURRENT-1]}")
compset -P '--[^=]#=' && before+=("${IPREFIX%=}")
lines=("${(@f)$(${(Q)words[1]/#\~\//$HOME/} --complete "${before[@]}" "$PREFIX" 2>/dev/null)}")

case $lines[1] in
:files) _files ;;
:folders) _files -/ ;;
*)
    for line in "${(@)lines[2,-1]}"; do
        candidates+=("${${${line%%$'\t'*}//\\/\\\\}//:/\\:}${${line#*$'\t'}:+:${line#*$'\t'}}")
    done
    _describe holdfast candidates
    ;;
esac
