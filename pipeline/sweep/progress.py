"""What a running sweep tells its caller."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Progress:
    total: int  # the experiments that this round has to do
    finished: int  # with the failed
    failed: int
    workers: int
    waiting: str = ""  # what the sweep waits for while it has no worker that can work
    activity: str = ""  # what the workers are doing, once nothing has finished for some seconds
