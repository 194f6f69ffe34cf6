# split.sh N TABLE FOLDER: every Nth row goes to test.tsv, and the others to train.tsv.
set -eu
mkdir "$3"
awk -v n="$1" 'NR % n != 0' "$2" > "$3/train.tsv"
awk -v n="$1" 'NR % n == 0' "$2" > "$3/test.tsv"
