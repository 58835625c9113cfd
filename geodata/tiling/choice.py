"""Which workers a run uses."""

from __future__ import annotations

from ...core.feedback import Feedback
from .cluster import Cluster
from .workers import Threads, Workers


def start_workers(scheduler: str, threads: int | None, memory_mb: float, feedback: Feedback) -> Workers:
    """The cluster at SCHEDULER if there is one, else this machine's threads."""
    address = scheduler.strip()
    return Cluster(address, feedback) if address else Threads(threads, memory_mb, feedback)
