"""Says on a page why a browser's request failed. Programs get the same errors as JSON."""

from aiohttp import web

from stream.web.html_answer import html_answer
from stream.web.rendering import render

PARAMETER_WORDS = {
    "at": "the date",
    "batch": "the batch's name",
    "machine": "the machine's name",
    "cost_ratio": "the cost ratio",
    "page": "the page number",
    "per_page": "the number of rows",
    "key": "the chosen event",
    "mend": "the time of the correction",
}
"""What a page calls the parameters in its address."""
_TITLES = {
    400: "This address is not right",
    401: "Sign in to see this page",
    403: "This page is not open to you",
    404: "Nothing to show",
    503: "Not available just now",
}
_NO_PAGE = "there is no page at this address"
_SIGN_IN = "load the page again, and give your token as the password, with any user name"


def is_for_a_person(request: web.Request) -> bool:
    """Whether a browser has been sent to an address outside the API."""
    return "text/html" in request.headers.get("Accept", "") and not request.path.startswith("/api/")


def error_page(request: web.Request, error: web.HTTPError, user: str | None = None) -> web.Response:
    reason = _NO_PAGE if request.match_info.http_exception else error.text or error.reason
    if error.headers.get("WWW-Authenticate", "").startswith("Basic"):
        reason = _SIGN_IN
    text = render(
        "missing.html",
        title=_TITLES.get(error.status, "This page cannot be shown"),
        reason=reason.rstrip("."),
        batch=request.match_info.get("name") or request.query.get("batch") or request.query.get("name"),
        status=error.status,
        is_past="at" in request.query,
        user=user,
    )
    answer = html_answer(text, error.status)
    answer.headers.extend(each for each in error.headers.items() if each[0] != "Content-Type")
    return answer
