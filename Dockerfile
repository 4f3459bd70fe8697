ARG PYTHON_VERSION=3.11

# The full Python image has the C compiler that the engine needs.
FROM python:${PYTHON_VERSION}-trixie AS build
ARG EXTRAS=registry
WORKDIR /src
COPY pyproject.toml setup.py constraints.txt MANIFEST.in README.md ./
COPY streamcover streamcover
# constraints.txt pins every package. Newer versions of pip need the second variable for Cython.
ENV PIP_CONSTRAINT=/src/constraints.txt \
    PIP_BUILD_CONSTRAINT=/src/constraints.txt
RUN python -m venv --without-pip /opt/streamcover \
    && python -m pip --python /opt/streamcover/bin/python install --no-cache-dir \
        ".[${EXTRAS}]" dumb-init==1.2.5.post1

FROM python:${PYTHON_VERSION}-slim-trixie
LABEL org.opencontainers.image.title="streamcover" \
      org.opencontainers.image.description="Keeps a cheap cover of a graph that changes on a Kafka topic"
COPY --from=build /opt/streamcover /opt/streamcover
ENV PATH=/opt/streamcover/bin:$PATH \
    PYTHONDONTWRITEBYTECODE=1 \
    PYTHONUNBUFFERED=1 \
    STREAMCOVER_HTTP_HOST=0.0.0.0
# Numeric, so that Kubernetes can verify runAsNonRoot.
USER 65532:65532
EXPOSE 9464
HEALTHCHECK --interval=15s --timeout=10s --start-period=60s \
    CMD ["python", "-c", "import http.client, os; c = http.client.HTTPConnection('127.0.0.1', int(os.getenv('STREAMCOVER_HTTP_PORT') or 9464)); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]
# As process 1, Python would ignore a SIGTERM that comes before it has installed its handlers.
ENTRYPOINT ["dumb-init", "--single-child", "--", "streamcover"]
CMD ["run"]
