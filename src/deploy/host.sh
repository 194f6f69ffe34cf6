# What a deploy does on one host. It comes through ssh's stdin, followed by a call of check, prepare or activate.
# These are set before it: marker, base, script, unchecked, node, and the arrays replicas and entries.
#
# A replica's folder has, beside its logs and data:
#   .headrace-replica   whose it is: the project and the target
#   .release            its service script, and then the files that came with the live release, a line each. All else is data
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

# Keeps those of the paths on stdin that did not come with the live release of a folder.
unreleased() {
  LC_ALL=C grep -vxF -f <(echo .release && names_in "$1")
}

# Whether the new release would replace no data in a folder.
has_room() {
  local entry
  while IFS= read -r entry; do
    [[ -e $1/$entry || -L $1/$entry ]] || continue
    # A folder that holds only the live release's files will be gone by then.
    [[ $(cd "$1" && find "./$entry" ! -type d -o -empty | cut -c 3- | unreleased "$1") ]] || continue
    echo "$1/$entry came with no release, and this one would replace it. Move it, or take it out of the project." >&2
    return 1
  done < <(printf '%s\n' "${entries[@]}" | unreleased "$1")
}

check() {
  local folder above
  if [[ $node ]]; then
    command -v "$node" > /dev/null || fail "it has no program $node. Install Node there, or set deploy.node to its path."
    "$node" -e 'const [a, b] = process.versions.node.split(".").map(Number); process.exit(+!(a > 22 || (a == 22 && b >= 12) || (a == 20 && b >= 19)))' 2> /dev/null ||
      fail "its $node is $("$node" --version 2> /dev/null || echo broken), and Node 20.19, or 22.12 or later, is needed. Install one, or set deploy.node."
  fi
  command -v rsync > /dev/null || fail "it has no rsync. Install it."
  for folder in "${replicas[@]}"; do
    if [[ -e $folder ]] && ! is_ours "$folder" && [[ ! -d $folder || $(ls -A "$folder") ]]; then
      fail "$folder is not this project's and target's, and is left alone. Move it, or set another deploy.directory."
    fi
    above=$folder
    while [[ ! -e $above ]]; do above=$(dirname "$above"); done
    [[ -d $above && -w $above ]] || fail "$above cannot be written to. Check its owner, or set another deploy.directory."
    has_room "$folder" || exit 1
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

# Gives 0 if a replica runs, 1 if not, and 2 if nothing tells. A project's own script may know no status, which shows in
# that it answers as it does to any unknown word. Then its pid file has to tell.
health() {
  local own pid said status=0 unknown=0
  own=$(head -n 1 "$1/.release" 2> /dev/null) || return 1
  # One that never mentions it is not asked, since it might take any word for start.
  if grep -v '^[[:space:]]*#' "$1/$own" | grep -qw status; then
    service "$1" status quietly
    status=$? said=$(sed 's/status//g' "$1/.service.log")
    service "$1" no-such-verb quietly
    unknown=$?
    ((status == unknown)) || return $((status != 0))
  fi
  if pid=$(cat "$1/$(basename "$own" .sh).pid" 2> /dev/null); then
    kill -0 "$pid" 2> /dev/null && [[ $(ps -o stat= -p "$pid" 2> /dev/null) != Z* ]]
    return
  fi
  ((status != 0)) && [[ $said != "$(sed 's/status//g; s/no-such-verb//g' "$1/.service.log")" ]] && return 1
  return 2
}

may_run() {
  health "$1"
  (($? != 1))
}

has_come_up() {
  health "$1"
  case $? in
    1) echo "$1 is not running" && return 1 ;;
    2) echo "$1 $unchecked" ;;
  esac
}

# Moves the files in batch, which are all in the folder within, and removes the folders that this leaves empty.
move_batch() {
  ((${#batch[@]} > 0)) || return 0
  mkdir -p "$2/$within" && mv -f "${batch[@]}" "$2/$within" || return 1
  batch=()
  [[ -z $within ]] || (cd "$1" && rmdir -p -- "${within%/}" 2> /dev/null)
  return 0
}

# Moves a release from one folder to another, file by file, since data may lie among them. Its list goes first, so that
# what is left over can be told. The service is down meanwhile, so one mv takes many.
move() {
  local entry within batch=()
  [[ -f $1/.release ]] || return 0
  mkdir -p "$2" && cp "$1/.release" "$2/.release" || return 1
  while IFS= read -r entry; do
    [[ -f $1/$entry || -L $1/$entry ]] || continue
    [[ $within${entry##*/} == "$entry" ]] && ((${#batch[@]} < 200)) || move_batch "$1" "$2" || return 1
    within=${entry%"${entry##*/}"}
    batch+=("$1/$entry")
  done < <(names_in "$1")
  move_batch "$1" "$2" && rm "$1/.release"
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
  may_run "$1" || return 0
  echo "stopping $1"
  stopped+=("$1")
  service "$1" stop
  # Without a status or a pid file, there is only the script's word.
  [[ $? == 0 ]] || ! may_run "$1"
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
    # The service may have written more since the check.
    has_room "$folder" && rm -rf "$folder/.previous" && move "$folder" "$folder/.previous" || roll_back
    switched+=("$folder")
    echo "starting $folder"
    move "$folder/.next" "$folder" && service "$folder" start && sleep 1 && has_come_up "$folder" || roll_back
  done
  for folder in "${stale[@]}"; do echo "deleting $folder" && rm -rf "$folder"; done
  for folder in "${replicas[@]}"; do rm -rf "$folder/.next" "$folder/.previous"; done
}
