import json
import subprocess
import sys

LIST_UNUSED = """
import importlib, json, pkgutil
import numba, mwdask_kernels
from mwdask.cli import main
try:
    main(["compile"])
except SystemExit as stop:
    assert stop.code == 0
names = [found.name for found in pkgutil.iter_modules(mwdask_kernels.__path__)]
members = [value for name in names for value in vars(importlib.import_module(f"mwdask_kernels.{name}")).values()]
kernels = [member for member in members if isinstance(member, numba.core.dispatcher.Dispatcher)]
print(json.dumps([kernel.__name__ for kernel in kernels if not kernel._cache._cache_file._load_index()]))
"""


def test_it_leaves_no_kernel_to_compile():
    finished = subprocess.run([sys.executable, "-c", LIST_UNUSED], capture_output=True, text=True, check=True)
    message, unused = finished.stdout.splitlines()
    assert "compiled" in message
    assert json.loads(unused) == []
