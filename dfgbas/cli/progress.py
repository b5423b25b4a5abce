"""What a command says while it works: remarks, and a progress bar where there is a terminal to show it."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], None]]:
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(title, total=1.0)
        yield lambda share: bar.update(task, completed=share)


def tell(text: str) -> None:
    print(f"dfgbas: {text}", file=sys.stderr)


def tell_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"dfgbas: warning: {warning}", file=sys.stderr)
