"""Finding batches for the API and the pages, whichever worker owns them."""

import asyncio
from math import inf

from aiohttp import web
from yarl import URL

from stream.report.batch import Summary, worst_first
from stream.verdicts.snapshot import Snapshot
from stream.web.backend import Backend
from stream.web.links import batch_path
from stream.web.renewing import Renewing


class Batches:
    """Summaries are made in a thread, from snapshots taken on the loop."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._summaries = Renewing(lambda snapshot: snapshot.summary)

    async def worst_first(self, seconds: float = inf) -> list[Summary]:
        """Every batch. With ``seconds``, the figures of those that take longer to renew are a little old."""
        snapshots, others = dict(self._backend.fleet.snapshots), dict(self._backend.other_summaries())

        def gather() -> list[Summary]:
            kept = self._summaries.of(snapshots, seconds)
            own = {name: _with_current_verdict(kept.get(name), each) for name, each in snapshots.items()}
            return sorted({**others, **own}.values(), key=worst_first)

        return await asyncio.to_thread(gather)

    def find(self, request: web.Request) -> Snapshot | Summary:
        """The batch that a request names. Only a summary, if its owner has no known address.

        Raises:
            web.HTTPException: a redirect to the owner, or an error that says why there is no report.
        """
        backend = self._backend
        name = request.match_info["name"] or request.query.get("name", "")
        if snapshot := backend.fleet.snapshots.get(name):
            return snapshot
        if summary := backend.other_summaries().get(name):
            # While a batch moves, two workers may each take the other for its owner.
            if (owner := backend.owner_url(name)) and "redirected" not in request.query:
                path = batch_path(request.path.partition("/batches/")[0], name)
                joint = "&" if "?" in path else "?"
                raise web.HTTPTemporaryRedirect(
                    URL(f"{URL(owner.rstrip('/'))}{path}{joint}redirected=1", encoded=True)
                )
            return summary
        if not (health := backend.health()).ready:
            raise web.HTTPServiceUnavailable(text=f"the service is not ready: {health.reason}")
        if name in backend.fleet.batches():
            raise web.HTTPNotFound(
                text=f"batch {name!r} has events but no verdict yet; check that it has a plan"
            )
        raise web.HTTPNotFound(text=f"there is no batch {name!r}; a batch appears with its first event")


def _with_current_verdict(kept: Summary | None, snapshot: Snapshot) -> Summary:
    now = snapshot.test.verdict, snapshot.test.confirmed, snapshot.drift.alarm
    if kept and (kept.sequential.verdict, kept.sequential.confirmed, kept.drift.alarm) == now:
        return kept
    return snapshot.summary
