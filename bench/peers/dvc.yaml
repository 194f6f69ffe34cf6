stages:
  count:
    foreach: ${names}
    do:
      cmd: wc -w < in/${item} > out/${item}
      deps:
        - in/${item}
      outs:
        - out/${item}
  total:
    cmd: cat out/*.txt | awk '{ s += $1 } END { print s }' > total.txt
    deps:
      - out
    outs:
      - total.txt
