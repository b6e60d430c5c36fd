"""``python -m benchmarks [CASE ...]``: run each case in a fresh process, and print a Markdown table.

``python -m benchmarks page`` goes on to every other measurement of docs/benchmarks.md.
A case is a function ``case_<name>`` in one of `MODULES` that returns an `Outcome`.
"""

import json
import os
import subprocess
import sys
from importlib import import_module

from benchmarks._data import NO_DATA
from benchmarks._harness import PLAIN_BLAS, Outcome

MODULES = ("decomposition", "parafac2", "regression", "general", "studies")
OTHERS = {
    "checks": ("machine", "unimodal", "command", "growth", "accuracy"),
    "studies": ("times", "growth"),
    "selection": ("parafac", "tucker", "bands", "real"),
    "monitoring": ("speed", "alarms", "intervals"),
    "large": ("stores", "select", "fits", "costs"),
    "simulated": ("1000",),
}


def cases() -> dict:
    modules = [import_module(f"benchmarks.{name}") for name in MODULES]
    found = {name[5:].upper(): case for m in modules for name, case in vars(m).items() if name.startswith("case_")}
    return dict(sorted(found.items(), key=lambda item: (len(item[0]) > 1, item[0])))


def seconds(value: float) -> str:
    return f"{value:.3g} s" if value >= 1 else f"{1000 * value:.3g} ms"


def whole_page() -> int:
    failed = main([])
    for module, commands in OTHERS.items():
        for command in commands:
            print(f"\n{module} {command}\n", flush=True)
            failed |= subprocess.run(
                [sys.executable, "-m", f"benchmarks.{module}", command], env=PLAIN_BLAS, check=False
            ).returncode
    return int(bool(failed))


def main(names: list[str]) -> int:
    if names == ["page"]:
        return whole_page()
    known = cases()
    if names[:1] == ["--child"]:
        print(json.dumps(known[names[1]]()))
        return 0
    if unknown := [name for name in names if name.upper() not in known]:
        sys.exit(f"unknown cases {unknown}: choose from {list(known)}")
    print("| Case | Peer | Peer's time | mwdask | Ratio | Floor | Aim |\n|---|---|---|---|---|---|---|")
    failed = False
    for name in [name.upper() for name in names] or known:
        command = [sys.executable, "-m", "benchmarks", "--child", name]
        child = subprocess.run(command, env=PLAIN_BLAS, stdout=subprocess.PIPE, text=True, check=False)
        last = (child.stdout.splitlines() or ["failed"])[-1]
        if child.returncode:
            failed |= child.returncode != NO_DATA or os.environ.get("CI") == "true"
            print(f"| {name} | {last} | | | | | |", flush=True)
            continue
        case = Outcome(*json.loads(last))
        ratio = case.peer_seconds / case.our_seconds
        failed |= ratio < case.floor
        cells = [f"{name}. {case.title}", case.peer + (f" ({case.note})" if case.note else "")]
        cells += [seconds(case.peer_seconds), seconds(case.our_seconds), f"**{ratio:.{ratio < 20:d}f}x**"]
        print(
            "|",
            " | ".join([*cells, f"{case.floor:g}x", f"{case.aim:g}x" if case.aim else ""]),
            "|",
            flush=True,
        )
    return int(failed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
