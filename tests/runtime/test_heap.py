import platform
import subprocess
import sys

import pytest

# Freed arrays that lie below one still in use are what the C library cannot trim.
KEPT = """
import os, sys, numpy as np, psutil, dblock
from dblock.runtime.job import job

os.environ["MALLOC_TRIM_THRESHOLD_"] = "65536"  # as a local cluster does, for its workers
np.ones(2**21).sum()
with dblock.settings(memory=sys.argv[1]), job() as running:
    running.map(abs, [1])
    before = psutil.Process().memory_info().rss
    arrays = [np.ones(2**20) for _ in range(12)]
    del arrays[:-1]
    print((psutil.Process().memory_info().rss - before) // 2**23)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc is tuned")
def test_freed_arrays_go_back_only_near_the_budget(monkeypatch):
    monkeypatch.delenv("MALLOC_TRIM_THRESHOLD_", raising=False)  # A local cluster sets it.
    near, far = (
        int(subprocess.check_output([sys.executable, "-c", KEPT, size]))
        for size in ("350MB", "9GB")
    )
    assert near <= 2 < 10 <= far
