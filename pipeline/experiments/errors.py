"""What stops a sweep that no input caused."""


class ClusterError(OSError):
    """The cluster cannot do the work. What is stored stays stored."""


class SchedulerLostError(ClusterError):
    """The connection to the scheduler has ended. It may come back."""
