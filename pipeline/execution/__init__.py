"""Clusters, batching, the task that a worker runs, and progress."""
