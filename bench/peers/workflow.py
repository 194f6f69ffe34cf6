import subprocess
from pathlib import Path

from redun import File, task

redun_namespace = "bench"


@task()
def count(text: File) -> File:
    out = f"out/{text.basename()}"
    subprocess.run(f"wc -w < {text.path} > {out}", shell=True, check=True)
    return File(out)


@task()
def total(counts: list) -> File:
    subprocess.run("cat out/*.txt | awk '{ s += $1 } END { print s }' > total.txt", shell=True, check=True)
    return File("total.txt")


@task()
def words() -> File:
    return total([count(File(str(path))) for path in sorted(Path("in").glob("*.txt"))])


@task()
def double(number: int) -> int:
    return 2 * number


@task()
def add(numbers: list) -> int:
    return sum(numbers)


@task()
def functions(n: int) -> int:
    return add([double(number) for number in range(n)])
