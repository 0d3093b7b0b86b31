#!/bin/bash
# Completion for every program of lfcache. Commands and flags are read from --help, so they are
# those of the version that is installed.

_lfcache() {
    local current=${COMP_WORDS[COMP_CWORD]} command='' commands word words

    commands=$("$1" --help 2>/dev/null | sed -n '/^Commands:/,/^$/s/^  \([a-z][a-z-]*\) .*/\1/p')
    for word in "${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
        grep -qxF -- "$word" <<<"$commands" && command=$word && break
    done
    if [[ $current == -* ]]; then
        words=$("$1" ${command:+"$command"} --help 2>/dev/null |
            sed -n 's/^  \(-., \)\{0,1\}\(--[a-z-]*\).*/\2/p')
    elif [[ -z $command && ($3 != -* || $3 == --json) ]]; then
        words=$commands
    fi
    mapfile -t COMPREPLY < <(compgen -W "${words:-}" -- "$current")
}

complete -o default -F _lfcache filestats lfcctl lfcd lfcsim
