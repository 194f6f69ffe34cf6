# score.sh MODEL TABLE SCORE: how many rows the sign of their words' weights gets right.
set -eu
awk 'NR == FNR { weight[$1] = $2; next }
  { sum = 0; for (i = 2; i <= NF; i++) sum += weight[$i]; right += sum * $1 > 0 }
  END { print right " of " FNR " right" }' "$1" "$2" > "$3"
