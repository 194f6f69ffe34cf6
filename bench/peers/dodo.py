from pathlib import Path

NAMES = sorted(path.name for path in Path("in").glob("*.txt"))


def task_count():
    for name in NAMES:
        yield {
            "name": name,
            "file_dep": [f"in/{name}"],
            "targets": [f"out/{name}"],
            "actions": [f"wc -w < in/{name} > out/{name}"],
        }


def task_total():
    return {
        "file_dep": [f"out/{name}" for name in NAMES],
        "targets": ["total.txt"],
        "actions": ["cat out/*.txt | awk '{ s += $1 } END { print s }' > total.txt"],
    }
