"""Where a batch is served."""

from urllib.parse import quote


def batch_path(prefix: str, name: str) -> str:
    """Browsers read "." and ".." as folders however they are quoted, so those go in the query.

    >>> batch_path("/api/v1", "a/b c"), batch_path("", "..")
    ('/api/v1/batches/a%2Fb%20c', '/batches/?name=..')
    """
    return f"{prefix}/batches/{'?name=' * (name in ('.', '..'))}{quote(name, safe='')}"
