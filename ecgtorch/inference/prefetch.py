"""Reading records on threads, in order and in bounded memory."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

# How many items may be in hand at once, and the total size of waiting results at which no further one is begun.
_MOST_AHEAD = 256
_BUDGET = 1 << 23


def prefetched(
    work: Callable[[Item], Result], items: Iterable[Item], size: Callable[[Result], int], workers: int
) -> Iterator[Result]:
    """``map(work, items)``. No further item is begun while the waiting results' ``size`` is over a budget."""
    if workers < 1:
        yield from map(work, items)
        return
    gate = threading.Condition()
    held = 0
    wanted = 0

    def guarded(number: int, item: Item) -> Result:
        nonlocal held
        with gate:
            gate.wait_for(lambda: held < _BUDGET or number <= wanted)
        result = work(item)
        with gate:
            held += size(result)
        return result

    def take() -> Result:
        nonlocal held, wanted
        result = waiting.popleft().result()
        with gate:
            held = held - size(result)
            wanted = wanted + 1
            gate.notify_all()
        return result

    waiting: deque[Future[Result]] = deque()
    pool = ThreadPoolExecutor(workers, "ecgtorch-read")
    try:
        for number, item in enumerate(items):
            waiting.append(pool.submit(guarded, number, item))
            if len(waiting) >= _MOST_AHEAD:
                yield take()
        while waiting:
            yield take()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        with gate:
            wanted += _MOST_AHEAD
            gate.notify_all()
