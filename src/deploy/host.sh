# What a deploy does on one host. It comes through ssh's stdin, followed by a call of check, prepare or activate.
# These are set before it: marker, base, script, node, and the arrays replicas and entries.
#
# A replica's folder has, beside its logs and data:
#   .headrace-replica   whose it is: the project and the target
#   .release            its service script, and then the names that came with the live release, a line each
#   .next, .previous    the release that is being copied, and the one that can be put back

fail() {
  echo "$*" >&2
  exit 1
}

is_ours() {
  [[ -f $1/.headrace-replica && $(< "$1/.headrace-replica") == "$marker" ]]
}

is_listed() {
  local item
  for item in "${@:2}"; do [[ $item == "$1" ]] && return 0; done
  return 1
}

names_in() {
  tail -n +2 "$1/.release" 2> /dev/null
}

check() {
  local folder above entry
  if [[ $node ]]; then
    "$node" -e 'const [a, b] = process.versions.node.split(".").map(Number); process.exit(+!(a > 22 || (a == 22 && b >= 12) || (a == 20 && b >= 19)))' 2> /dev/null ||
      fail "it has no Node 20.19 or 22.12 or later as $node, but $("$node" --version 2> /dev/null || echo none). Install one, or set deploy.node."
  fi
  command -v rsync > /dev/null || fail "it has no rsync. Install it."
  for folder in "${replicas[@]}"; do
    if [[ -e $folder ]] && ! is_ours "$folder" && [[ ! -d $folder || $(ls -A "$folder") ]]; then
      fail "$folder is not this project's and target's, and is left alone. Move it, or set another deploy.directory."
    fi
    above=$folder
    while [[ ! -e $above ]]; do above=$(dirname "$above"); done
    [[ -d $above && -w $above ]] || fail "$above cannot be written to. Check its owner, or set another deploy.directory."
    for entry in "${entries[@]}"; do
      if [[ -e $folder/$entry ]] && ! names_in "$folder" | grep -qxF -e "$entry"; then
        fail "$folder/$entry came with no release, and this one would replace it. Move it, or take it out of deploy.dirs."
      fi
    done
  done
}

prepare() {
  local folder
  for folder in "${replicas[@]}"; do
    mkdir -p "$folder" && printf '%s\n' "$marker" > "$folder/.headrace-replica" && rm -rf "$folder/.next" && mkdir "$folder/.next" || exit 1
  done
}

# A service must not hold the connection open, so what its script prints goes through a file.
service() {
  local own status
  own=$(head -n 1 "$1/.release" 2> /dev/null) || return 0
  (cd "$1" && "./$own" "$2") > "$1/.service.log" 2>&1
  status=$?
  [[ $3 == quietly ]] || sed 's/^/  /' "$1/.service.log"
  return $status
}

# A project's own script may know no status, and then its pid file has to tell.
is_running() {
  local own pid
  own=$(head -n 1 "$1/.release" 2> /dev/null) || return 1
  grep -qw status "$1/$own" && { service "$1" status quietly; return; }
  pid=$(cat "$1/$(basename "$own" .sh).pid" 2> /dev/null) || return 0
  kill -0 "$pid" 2> /dev/null
}

# Moves a release from one folder to another. Its list goes first, so that what is left over can be told.
move() {
  local entry
  [[ -f $1/.release ]] || return 0
  mkdir -p "$2" && cp "$1/.release" "$2/.release" || return 1
  while IFS= read -r entry; do
    [[ ! -e $1/$entry ]] || mv "$1/$entry" "$2/$entry" || return 1
  done < <(names_in "$1")
  rm "$1/.release"
}

roll_back() {
  local folder
  for folder in "${switched[@]}"; do
    service "$folder" stop quietly
    rm -rf "$folder/.next" && move "$folder" "$folder/.next" && move "$folder/.previous" "$folder"
  done
  for folder in "${stopped[@]}"; do
    echo "starting the earlier release in $folder again"
    service "$folder" start || echo "$folder is down"
  done
  exit 1
}

halt() {
  is_running "$1" || return 0
  echo "stopping $1"
  stopped+=("$1")
  service "$1" stop
  # Without a status or a pid file, there is only the script's word.
  [[ $? == 0 ]] || ! is_running "$1"
}

activate() {
  local folder stale=() stopped=() switched=()
  # Once a service is stopped, a lost connection must not leave it so.
  trap : HUP PIPE INT
  for folder in "$base" "$base"-[0-9]*; do
    [[ ${folder#"$base"} =~ ^(-[0-9]+)?$ ]] && is_ours "$folder" && ! is_listed "$folder" "${replicas[@]}" && stale+=("$folder")
  done
  for folder in "${stale[@]}"; do halt "$folder" || roll_back; done
  for folder in "${replicas[@]}"; do
    printf '%s\n' "$script" "${entries[@]}" > "$folder/.next/.release" && halt "$folder" || roll_back
    rm -rf "$folder/.previous" && move "$folder" "$folder/.previous" || roll_back
    switched+=("$folder")
    echo "starting $folder"
    move "$folder/.next" "$folder" && service "$folder" start && sleep 1 && is_running "$folder" || roll_back
  done
  for folder in "${stale[@]}"; do echo "deleting $folder" && rm -rf "$folder"; done
  for folder in "${replicas[@]}"; do rm -rf "$folder/.next" "$folder/.previous"; done
}
