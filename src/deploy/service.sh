#!/usr/bin/env bash
# Usage: NAME.sh start|stop|restart|status [-- ARGUMENT...]
# The name of this file is the name of the service, which has NAME.pid, NAME.out and NAME.err in its folder.
# SETTINGS
GRACE=${STOP_GRACE:-30}
PATIENCE=${START_PATIENCE:-120}
if ! [[ $GRACE,$PATIENCE =~ ^(0|[1-9][0-9]*),(0|[1-9][0-9]*)$ ]]; then
  echo "STOP_GRACE and START_PATIENCE must be whole numbers of seconds" >&2
  exit 2
fi

name=$(basename "$0" .sh)
# It may be called through a link, as from /etc/init.d.
self=$0
[[ -L $self ]] && self=$(readlink -f -- "$self")
cd "$(dirname "$self")/$UP" || exit 1

# When a process began, which tells it from a later one with the same pid. One that has ended prints nothing.
birth() {
  if [[ -e /proc/self/stat ]]; then
    local stat fields
    { stat=$(< "/proc/$1/stat"); } 2> /dev/null || return 0
    read -ra fields <<< "${stat##*) }"
    [[ ${fields[0]} == Z ]] || echo "${fields[19]}"
  else
    ps -o lstart= -p "$1"
  fi
}

is_running() {
  [[ -f $name.pid && -f .$name.birth ]] || return 1
  pid=$(< "$name.pid")
  [[ $pid =~ ^[0-9]+$ && -n $(birth "$pid") && $(< ".$name.birth") == "$pid $(birth "$pid")" ]]
}

# A job server prints its address once it listens. Any other program only has to last for a moment.
is_up() {
  [[ $IS_SERVER ]] || { ((ticks >= 20)); return; }
  local url
  url=$(tail -c "+$((printed + 1))" "./$name.out" | sed -n 's/^{"url":"\([^"]*\)".*/\1/p')
  [[ $url ]] && "$NODE" -e 'fetch(process.argv[1] + "/health").then(({ ok }) => process.exit(+!ok), () => process.exit(1))' "$url"
}

start() {
  if is_running; then
    echo "$name is already running, as process $pid" >&2
    return 1
  fi
  (umask 077 && : >> "$name.out" && : >> "$name.err") || return 1
  local printed logged ticks
  printed=$(wc -c < "$name.out") logged=$(wc -c < "$name.err")
  # Each release is unpacked here, and only the one that runs is kept.
  rm -rf ".$name.packs"
  # It gets a process group of its own: from setsid, or where there is none, from job control.
  command -v setsid > /dev/null || set -m
  # shellcheck disable=SC2046
  nohup $(command -v setsid) env "application.cacheKey=$(< conf/cacheKey.Sha1)" "HEADRACE_CONFIG=$PWD/conf/env.conf" \
    "HEADRACE_PACKS=$PWD/.$name.packs" "$NODE" "$PACK" ${IS_SERVER:+serve} "$@" >> "$name.out" 2>> "$name.err" < /dev/null &
  set +m
  pid=$!
  echo "$! $(birth $!)" > ".$name.birth"
  echo $! > "$name.pid"
  for ((ticks = 0; ticks < 10 * PATIENCE; ticks++)); do
    is_running || break
    is_up && echo "$name has started, as process $pid" && return 0
    sleep 0.1
  done
  echo "$name did not come up. The end of $PWD/$name.err:" >&2
  tail -c "+$((logged + 1))" "./$name.err" | tail -n 20 >&2
  end_group
  rm -f "./$name.pid" ".$name.birth"
  return 1
}

# Whether the service, or anything that it started, is left. No new process gets a pid that a group still has.
has_group() {
  kill -0 -- "-$pid" 2> /dev/null || return 1
  command -v ps > /dev/null || return 0
  ps -A -o pgid= -o stat= | grep -q "^ *$pid  *[^Z ]"
}

# A job server needs its children to finish its jobs, so they hear only when it has ended.
end_group() {
  local ticks is_told=
  [[ $IS_SERVER ]] && is_running && kill -TERM "$pid"
  for ((ticks = 0; ticks < 10 * GRACE + 100; ticks++)); do
    is_running || has_group || return 0
    if ((ticks >= 10 * GRACE)); then
      kill -KILL -- "-$pid" 2> /dev/null
    elif [[ ! $is_told ]] && ! { [[ $IS_SERVER ]] && is_running; }; then
      kill -TERM -- "-$pid" 2> /dev/null
      is_told=yes
    fi
    sleep 0.1
  done
  ! is_running
}

stop() {
  if is_running; then
    end_group || { echo "$name cannot be stopped" >&2 && return 1; }
    echo "$name has stopped"
  else
    echo "$name is not running"
  fi
  rm -f "./$name.pid" ".$name.birth"
}

action=$1
shift
[[ $1 == -- ]] && shift
case $action in
  start) start "$@" ;;
  stop) stop ;;
  restart) stop && start "$@" ;;
  status)
    is_running && echo "$name is running, as process $pid" && exit 0
    echo "$name is not running"
    exit 3
    ;;
  *)
    echo "usage: $0 start|stop|restart|status [-- ARGUMENT...]" >&2
    exit 2
    ;;
esac
