# shellcheck shell=bash
# lernas itself knows what may come next. Where it offers nothing, file names are completed.
_lernas() {
    local candidates
    candidates=$("$1" --complete "${COMP_WORDS[@]:1:COMP_CWORD-1}" | sort -u)
    mapfile -t COMPREPLY < <(compgen -W "$candidates" -- "$2")
}
complete -o default -F _lernas lernas
