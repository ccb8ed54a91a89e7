"""Builds the URLs of a batch's pages and of its evidence."""

from datetime import date
from typing import NamedTuple
from urllib.parse import quote, urlencode


def batch_path(prefix: str, name: str) -> str:
    """A batch's path.

    Browsers read "." and ".." as folders however they are quoted, so those go in the query.

    >>> batch_path("/api/v1", "a/b c"), batch_path("", "..")
    ('/api/v1/batches/a%2Fb%20c', '/batches/?name=..')
    """
    return f"{prefix}/batches/{'?name=' * (name in ('.', '..'))}{quote(name, safe='')}"


class Links(NamedTuple):
    """The addresses of one batch's pages. Those of its evidence keep the date that is being looked at."""

    batch: str
    at: str = ""
    may_write: bool = False
    """The reader may change the batch."""
    replannable: bool = False
    """Its plan can be changed on the pages."""

    @classmethod
    def of(cls, batch: str, at: date | None) -> "Links":
        return cls(batch, at.isoformat() if at else "")

    @property
    def now(self) -> "Links":
        """The same pages, of the present."""
        return self._replace(at="")

    def overview(self, prefix: str = "") -> str:
        path = batch_path(prefix, self.batch)
        return f"{path}{'&' if '?' in path else '?'}{urlencode({'at': self.at})}" if self.at else path

    def parts(self, **parameters: object) -> str:
        """The URL of the tab of parts and fixes.

        >>> Links("a/b", at="2026-03-31").parts(part="oil pump"), Links("..").parts()
        ('/batches/a%2Fb/parts?at=2026-03-31&part=oil%20pump', '/batches//parts?name=..')
        """
        path, _, name = batch_path("", self.batch).partition("?name=")
        return self.to(f"{path}/parts", batch="", name=name, **parameters).removesuffix("?")

    def to(self, path: str, **parameters: object) -> str:
        """The URL of one of the batch's pages. Empty parameters are left out.

        >>> Links("a b", at="2026-03-31").to("/failures", machine="M/1", search="")
        '/failures?batch=a%20b&at=2026-03-31&machine=M%2F1'
        """
        given = {"batch": self.batch, "at": self.at, **parameters}
        return (
            f"{path}?{urlencode({name: each for name, each in given.items() if each}, True, quote_via=quote)}"
        )

    def machine(self, name: str, **parameters: object) -> str:
        return self.to("/machine", machine=name, **parameters)

    def correction(self, action: str, **parameters: object) -> str:
        return self.to("/mend", at="", action=action, **parameters)
