# From the repository's root: docker build -f deploy/Dockerfile -t streamcalc:0.3.0 .
FROM python:3.11.13-slim-bookworm AS build
WORKDIR /src
COPY pyproject.toml README.md ./
COPY streamcalc streamcalc
# The scanner is compiled here, so that no container has to; and for any processor of this family.
ENV NUMBA_CPU_NAME=generic
RUN python -m venv /opt/streamcalc/venv \
 && /opt/streamcalc/venv/bin/pip install --no-cache-dir . \
 && /opt/streamcalc/venv/bin/python -P -m streamcalc.formats.events.scanner.build \
 && /opt/streamcalc/venv/bin/streamcalc demo --save /opt/streamcalc/demo

FROM python:3.11.13-slim-bookworm
COPY --from=build /opt/streamcalc /opt/streamcalc
RUN useradd --uid 10001 --create-home streamcalc
# With the calendars' cache in /tmp, the rest of the file system can be read-only.
ENV PATH=/opt/streamcalc/venv/bin:$PATH XDG_CACHE_HOME=/tmp/cache
# As it was when the scanner was compiled.
ENV NUMBA_CPU_NAME=generic
# A number, so that Kubernetes can tell that it is not root.
USER 10001
WORKDIR /home/streamcalc
ENTRYPOINT ["streamcalc"]
CMD ["--help"]
