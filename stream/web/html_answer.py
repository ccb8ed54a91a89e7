"""Makes the response that carries a page, with the policy that lets it load nothing from elsewhere."""

from aiohttp import web

_POLICY = (
    "default-src 'none'; style-src 'unsafe-inline'; script-src 'self'; connect-src 'self'; "
    "img-src data:; form-action 'self'; base-uri 'none'"
)


def html_answer(text: str, status: int = 200, policy: str = "") -> web.Response:
    return web.Response(
        body=text.encode(errors="replace"),
        status=status,
        content_type="text/html",
        charset="utf-8",
        headers={"Content-Security-Policy": _POLICY + policy, "Cache-Control": "no-store"},
    )
