"""Forecasts that are made for many series at once, and then handed out as each series asks for its own."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from skcombine._core.data.arrays import Floats
from skcombine._core.model.base import Model, Request
from skcombine._core.runtime.warnings import collecting
from skcombine._core.runtime.workers import IN_PROCESS, Workers

Outputs = dict[Hashable, Floats | Exception]  # by the name of a request

_made: ContextVar[Outputs | None] = ContextVar("made", default=None)


class BatchedModel(Model):
    """A stateless model that is quicker, or better, on many series at once. Equal ones share their batches."""

    def name_of(self, request: Request) -> Hashable:
        """The same for any two requests that ask the same."""
        raise NotImplementedError

    def together(self, requests: list[Request], workers: Workers) -> list[Floats]:
        """Each request's output. Their order must not matter."""
        raise NotImplementedError

    @property
    def is_stateless(self) -> bool:
        return True

    @property
    def is_batched(self) -> bool:
        return True

    def requests(self, request: Request) -> list[tuple[Model, Request]]:
        return [(self, request)]

    def output(self, request: Request) -> Floats:
        """From its batch; or if it was in none, made now."""
        found = (_made.get() or {}).get((self, self.name_of(request)))
        if isinstance(found, Exception):
            raise found
        if found is not None:
            return found
        with collecting():  # naming it has said what its X lacks
            return self.together([request], IN_PROCESS)[0]


@contextmanager
def made_in_batches(rounds: Iterable[Iterable[tuple[Model, Request]]], workers: Workers) -> Iterator[None]:
    """Within it, and in this thread, these forecasts are at hand. Only requests of one round may share a batch."""
    made: Outputs = {}
    for asked in rounds:
        with collecting():  # each series gives its warnings when it asks
            groups: dict[BatchedModel, list[Request]] = {}
            for model, request in asked:
                for part, own in model.requests(request):
                    assert isinstance(part, BatchedModel)
                    groups.setdefault(part, []).append(own)
            for part, requests in groups.items():
                names = [(part, part.name_of(request)) for request in requests]
                try:
                    made.update(zip(names, part.together(requests, workers), strict=True))
                except Exception as error:  # for each series to raise under its own name, or to go on without
                    made.update(dict.fromkeys(names, error))
    token = _made.set(made)
    try:
        yield
    finally:
        _made.reset(token)
