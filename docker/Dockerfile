# From the repository's root: docker build -f docker/Dockerfile -t risk-twin .
FROM python:3.11-slim AS build
COPY . /src
# The libraries' own tests weigh over 100 MB. NumPy's stay, since some releases import them.
RUN python -m venv --without-pip /opt/twin \
 && python -m pip --python /opt/twin/bin/python install --no-cache-dir -c /src/constraints.txt /src \
 && find /opt/twin -type d -name tests -not -path '*/numpy/*' -prune -exec rm -r {} +

FROM python:3.11-slim
RUN useradd --uid 10001 --no-create-home --home-dir /state twin && install -d -o twin -g twin /state
COPY --from=build /opt/twin /opt/twin
# numba cannot write beside the code, so it keeps what it compiles with the state.
ENV PATH=/opt/twin/bin:$PATH TWIN_STATE=/state NUMBA_CACHE_DIR=/state/numba
USER 10001:10001
WORKDIR /state
VOLUME /state
EXPOSE 9464
# Healthy means taking readings. The first start builds the models, which can take minutes.
HEALTHCHECK --interval=15s --timeout=5s --start-period=10m \
  CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1:9464'); c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["twin"]
CMD ["run", "/config/twin.yaml", "--http", "0.0.0.0:9464"]
