"""Several processes on one port, which end with their parent."""

import os
import signal
import threading
from multiprocessing import parent_process
from multiprocessing.process import BaseProcess

from prometheus_client.multiprocess import mark_process_dead
from uvicorn.supervisors import Multiprocess


class Workers(Multiprocess):
    def keep_subprocess_alive(self) -> None:
        """A worker that died has no reviews waiting, whatever its gauge last said."""
        before = {process.pid for process in self.processes}
        super().keep_subprocess_alive()
        for pid in before - {process.pid for process in self.processes}:
            mark_process_dead(pid)  # type: ignore[no-untyped-call]

    def terminate_all(self) -> None:
        """While the parent's copy of the socket is open, connections queue that no one accepts."""
        for listener in self.sockets:
            listener.close()
        super().terminate_all()


def tie_to_parent() -> None:
    """Call it in a worker. It shuts down if its parent is killed, and leaves SIGHUP to it."""
    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    threading.Thread(target=_end_after, args=(parent_process(),), daemon=True).start()


def _end_after(parent: BaseProcess) -> None:
    parent.join()
    os.kill(os.getpid(), signal.SIGTERM)
