"""`python -m flowrtt_lab.bench.timed_steps FILE ARGUMENTS` is `flowrtt ARGUMENTS`, and also writes
a line to FILE for each step of queue management: its time, its processor time and its flows.
"""

import sys
import time
from pathlib import Path

from flowrtt.aqm.manager import QueueManager
from flowrtt.cli import main

if __name__ == "__main__":
    step = QueueManager.take_step
    with Path(sys.argv[1]).open("w") as lines:

        def timed_step(manager: QueueManager) -> None:
            began = time.process_time()
            step(manager)
            used_s, flows = time.process_time() - began, manager.directions[0].flow_count
            print(time.monotonic(), used_s, flows, file=lines)

        QueueManager.take_step = timed_step  # type: ignore[method-assign, assignment]
        sys.exit(main(sys.argv[2:]))
