/** Each script passes the line up to the cursor to pmulab. If there is no completion, the shell offers file names. */
export const completionScripts: Readonly<Record<string, string>> = {
  bash: `_pmulab() {
  local line=\${COMP_LINE:0:COMP_POINT} word choice
  word=\${line##* }
  # Bash replaces only what follows the last : or = of a word.
  local kept=\${word%"\${word##*[:=]}"}
  # Within quotes, it replaces the whole word.
  [[ $word == [\\"\\']* ]] && kept=
  COMPREPLY=()
  while IFS= read -r choice; do
    COMPREPLY+=("\${choice:\${#kept}}")
  done < <("$1" completion --line "$line" 2>/dev/null)
}
complete -o default -F _pmulab pmulab`,
  zsh: `#compdef pmulab
_pmulab() {
  local -a choices
  choices=(\${(f)"$("\${words[1]}" completion --line "\${words[1,CURRENT-1]} \${(Q)PREFIX}" 2>/dev/null)"})
  if (( $#choices )); then compadd -M 'm:{a-zA-Z}={A-Za-z}' -- $choices; else _files; fi
}
compdef _pmulab pmulab`,
  fish: `complete -c pmulab -f -a '(pmulab completion --line (commandline -cp) 2>/dev/null; or __fish_complete_path (commandline -ct))'`,
};
