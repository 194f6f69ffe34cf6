# fit.sh TABLE MODEL: a word's weight is the sum of the labels of the rows that have it.
set -euo pipefail
awk '{ for (i = 2; i <= NF; i++) weight[$i] += $1 } END { for (word in weight) print word "\t" weight[word] }' "$1" |
  LC_ALL=C sort > "$2"
