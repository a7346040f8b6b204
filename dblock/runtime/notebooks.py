"""What differs in a Jupyter kernel."""

import os
import signal
import socket
import sys
import threading
from typing import Any


def in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def shield_workers(client: Any) -> None:
    """Let the workers that this kernel started outlive its interrupt.

    Jupyter signals the kernel's whole process group, which would kill those of a `LocalCluster`.
    """
    if in_notebook():
        client.run(_ignore_interrupts, socket.gethostname(), os.getpid(), on_error="ignore")


def _ignore_interrupts(host: str, kernel: int) -> None:
    started_by_kernel = (socket.gethostname(), os.getppid()) == (host, kernel)
    if started_by_kernel and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, signal.SIG_IGN)
