"""Independent tasks on this computer's cores, and results as a table."""

import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")


def run_tasks(
    work: Callable[[Task], Result], tasks: Sequence[Task], workers: int | None, on_progress: Callable[[float], None]
) -> list[Result]:
    """Results are in the order of the tasks, so the count of workers changes nothing."""
    workers = min(workers or os.cpu_count() or 1, len(tasks))
    pool = ProcessPoolExecutor(workers) if workers > 1 else None
    results = []
    try:
        for result in pool.map(work, tasks) if pool else map(work, tasks):
            results.append(result)
            on_progress(len(results) / len(tasks))
    finally:
        if pool:
            pool.shutdown(cancel_futures=True)
    return results


def markdown_table(titles: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    cells = [list(titles), *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = [
        "| " + " | ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)) + " |" for row in cells
    ]
    return "\n".join([lines[0], "|" + "|".join("-" * (width + 2) for width in widths) + "|", *lines[1:]])
