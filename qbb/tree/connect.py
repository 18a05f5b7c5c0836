"""A client for the command line: of a scheduler at an address, or of workers that it starts."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from qbb.formats.text import printable
from qbb.model.errors import InputError

_CONNECT_SECONDS = 10
# A local cluster shares its cores with the search, and Dask's watching of itself takes a tenth.
_QUIET = {
    "distributed.worker.profile.enabled": False,
    "distributed.worker.memory.monitor-interval": "10s",
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.work-stealing-interval": "1s",
}


@contextmanager
def connected(address: str | None, workers: int | None) -> Iterator[Any]:
    """None if neither is given. A cluster that it starts listens on loopback only."""
    if address is None and workers is None:
        yield None
        return
    try:
        import dask
        from distributed import Client, LocalCluster
    except ImportError:
        raise InputError(
            "a cluster needs Dask; in qbb's folder, run: pip install '.[dask]'"
        ) from None
    with ExitStack() as stack:
        target: Any = address
        if address is None:
            stack.enter_context(dask.config.set(_QUIET))
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                worker_dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                memory_limit=0,
                silence_logs=logging.CRITICAL,
            )
            target = stack.enter_context(cluster)
        try:
            client = Client(target, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            cause = str(error).splitlines()[0] if str(error) else type(error).__name__
            raise InputError(
                f"cannot reach a Dask scheduler at {printable(str(target))}: {cause}"
            ) from None
        yield stack.enter_context(client)
