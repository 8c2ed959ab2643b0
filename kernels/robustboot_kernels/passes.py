"""Algorithms as sequences of passes over rows that they never hold.

A *program* is a generator. It yields the reductions that it wants from the next pass over the
data, is sent their totals, and finally returns its result. Who makes the pass is not its
concern: ``run`` does so on one array, and the Dask engine on many partitions.
"""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import islice
from typing import Any, Generic, TypeAlias, TypeVar, cast

import numpy as np

from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.rows import BLOCK_ROWS, Rows
from robustboot_kernels.status import FitError

T = TypeVar("T")
U = TypeVar("U")


@dataclass(frozen=True, eq=False)
class Reduction:
    """What to compute from each partition, and how to join neighbouring results."""

    visit: Callable[..., Floats]
    merge: Callable[[Floats, Floats], Floats] = np.add
    finish: Callable[[Floats], Any] | None = None
    """Applied to the total where it lies, so that a large one never reaches the program."""
    needs: "Reduction | None" = None
    """Made first. Its total goes straight to ``visit``, as an argument before the rows."""

    def given(self, needed: Any) -> "Reduction":
        return replace(self, visit=partial(self.visit, needed), needs=None)

    def finished(self, total: Floats) -> Any:
        return total if self.finish is None else self.finish(total)

    def over(self, *parts: Rows) -> Any:
        """The result on partitions that are all at hand."""
        visit = self.visit if self.needs is None else self.given(self.needs.over(*parts)).visit
        return self.finished(reduce(self.merge, map(visit, parts)))

    def seeing(self, change: Callable[[Rows], Rows]) -> "Reduction":
        """The same, of changed rows."""
        visit = partial(_visit_changed, self.visit, change)
        return Reduction(visit, self.merge, self.finish, self.needs and self.needs.seeing(change))


Program: TypeAlias = Generator[list[Reduction], list[Floats], T]


def reduce_rows(reduction: Reduction) -> Program[Floats]:
    """One pass for one reduction."""
    (result,) = yield [reduction]
    return result


def summarised(reduction: Reduction, summary: Callable[[Floats], T]) -> Program[T]:
    """One pass for ``summary`` of the reduction's total, which a worker computes."""
    result: Any = yield from reduce_rows(replace(reduction, finish=summary))
    return cast(T, result)


def total(function: Callable[[Any], Floats]) -> Program[Floats]:
    """One pass that adds up ``function`` over all slabs of rows."""
    return reduce_rows(Reduction(partial(sum_slabs, function)))


def concatenate(earlier: Floats, later: Floats) -> Floats:
    """The ``merge`` of results that are kept row by row."""
    return np.concatenate([earlier, later])


def sum_slabs(function: Callable[[Any], Floats], rows: Rows | Floats) -> Floats:
    edges = range(BLOCK_ROWS, len(rows), BLOCK_ROWS)
    slabs = iter(np.split(rows, edges)) if isinstance(rows, np.ndarray) else rows.slabs()
    return sum(map(function, slabs), start=function(next(slabs, rows)))


class Running(Generic[T]):
    """A started program: the reductions it waits for or, once there are none, its outcome."""

    outcome: T | FitError

    def __init__(self, program: Program[T]) -> None:
        self._program = program
        self.wanted: list[Reduction] = []
        self._resume(partial(next, program))

    def send(self, totals: list[Floats]) -> None:
        self._resume(partial(self._program.send, totals))

    def fail(self, error: FitError) -> None:
        """Tell the program that its pass could not be made."""
        self._resume(partial(self._program.throw, error))

    def result(self) -> T:
        if isinstance(self.outcome, FitError):
            raise self.outcome
        return self.outcome

    def _resume(self, step: Callable[[], list[Reduction]]) -> None:
        try:
            self.wanted = step()
        except StopIteration as stop:
            self.wanted, self.outcome = [], stop.value
        except FitError as error:
            self.wanted, self.outcome = [], error


def rest_of(running: Running[T]) -> Program[T]:
    while running.wanted:
        running.send((yield running.wanted))
    return running.result()


def together(programs: Sequence[Program[T]]) -> Program[list[T | FitError]]:
    """Run programs side by side, sharing each pass. One that fails does not stop the others."""
    started = [Running(program) for program in programs]
    while waiting := [each for each in started if each.wanted]:
        totals = iter((yield [reduction for each in waiting for reduction in each.wanted]))
        for each in waiting:
            each.send(list(islice(totals, len(each.wanted))))
    return [each.outcome for each in started]


def alongside(first: Program[T], second: Program[U]) -> Program[tuple[T, U]]:
    """Two programs that share their passes, and must both succeed."""
    programs: list[Program[Any]] = [first, second]
    outcomes: list[Any] = yield from together(programs)
    for outcome in outcomes:
        if isinstance(outcome, FitError):
            raise outcome
    return outcomes[0], outcomes[1]


def successes(outcomes: Sequence[T | FitError]) -> list[T]:
    """The results among the outcomes of ``together``. If all have failed, the first error."""
    if results := [outcome for outcome in outcomes if not isinstance(outcome, FitError)]:
        return results
    raise next(outcome for outcome in outcomes if isinstance(outcome, FitError))


def mapped(program: Program[T], change: Callable[[Rows], Rows]) -> Program[T]:
    """Let ``program`` see changed rows, such as a resample or some of the columns."""
    running = Running(program)
    while running.wanted:
        running.send((yield [each.seeing(change) for each in running.wanted]))
    return running.result()


def _visit_changed(visit: Callable[..., Floats], change: Callable[..., Rows], *seen: Any) -> Floats:
    return visit(*seen[:-1], change(seen[-1]))


def finish(started: Sequence[tuple[Running[T], Any]]) -> None:
    """Make every pass that is left, each program on its own rows, which are all at hand.

    They keep in step. Code that has just run for one is still in the processor's caches for the
    next, which decides the speed for small data sets.
    """
    while started := [(running, rows) for running, rows in started if running.wanted]:
        answers = [_answer(running.wanted, rows) for running, rows in started]
        for (running, _), answer in zip(started, answers, strict=True):
            if isinstance(answer, FitError):
                running.fail(answer)
            else:
                running.send(answer)


def _answer(wanted: list[Reduction], rows: Rows) -> list[Floats] | FitError:
    try:
        return [reduction.over(rows) for reduction in wanted]
    except FitError as error:
        return error


def run(program: Program[T], values: Rows | Floats) -> T:
    """Run a program on rows that are all at hand. Given a plain array, ``total`` sees arrays."""
    running = Running(program)
    finish([(running, values)])
    return running.result()
