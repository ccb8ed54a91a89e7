# From the project's root: docker build -f deploy/Dockerfile -t fleetverdict .
FROM python:3.11.13-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY stream stream
COPY fleetverdict fleetverdict
RUN python -m venv /opt/fleetverdict \
    && /opt/fleetverdict/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11.13-slim-bookworm
RUN useradd --uid 10001 --create-home fleetverdict && install -d -o fleetverdict /data
COPY --from=build /opt/fleetverdict /opt/fleetverdict
# Inside a container the server must listen beyond loopback, so any fleet but the demo's needs a token or users.
ENV PATH=/opt/fleetverdict/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    FLEETVERDICT_HOST=0.0.0.0 \
    FLEETVERDICT_DATA_DIR=/data
USER 10001
WORKDIR /data
EXPOSE 8480
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1:8480'); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["fleetverdict"]
CMD ["demo"]
