# Build from the top of the checkout: docker build -f docker/Dockerfile -t wearcast .
FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY app app
COPY wearcast wearcast
COPY migrations migrations
COPY examples examples
RUN python -m venv /opt/wearcast \
    && /opt/wearcast/bin/pip install --no-cache-dir -c constraints.txt ".[postgres,cluster]"

FROM python:3.11-slim
RUN useradd --uid 10001 --create-home wearcast \
    && install -d -o wearcast /data /var/cache/wearcast
COPY --from=build /opt/wearcast /opt/wearcast
ENV PATH=/opt/wearcast/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/wearcast \
    WEARCAST_DATABASE_URL=sqlite:////data/wearcast.db
USER 10001
WORKDIR /data
# Compile the numerics now, so that a container on the same kind of processor starts quickly.
RUN python -c "from app.services.forecasts.warm_up import warm_up; warm_up()"
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=10s --start-period=120s \
    CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/readyz')"]
CMD ["wearcast", "serve", "--host", "0.0.0.0", "--port", "8000"]
