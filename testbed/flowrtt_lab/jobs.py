"""Running trials in worker processes, and a folder for their results."""

import multiprocessing
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from flowrtt.errors import FlowrttError


@contextmanager
def worker_pool(size: int | None = None) -> Iterator[ProcessPoolExecutor]:
    """After an error or Ctrl-C it does not wait for the remaining jobs."""
    with ProcessPoolExecutor(size) as pool:
        try:
            yield pool
        except BaseException:
            for worker in multiprocessing.active_children():
                worker.kill()  # its namespaces and children go with it
            raise


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FlowrttError(f"cannot make {folder}: {error.strerror}; choose another -o") from None
