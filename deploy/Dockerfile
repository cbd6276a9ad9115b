# From the repository's root: docker build --file deploy/Dockerfile --tag hydroest .
# One image serves the worker, the portal and Prefect, whose server then has its clients' version.
FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY constraints.txt pyproject.toml ./
ENV UV_PYTHON=/opt/hydroest/bin/python UV_CONSTRAINT=constraints.txt UV_BUILD_CONSTRAINT=constraints.txt \
    UV_COMPILE_BYTECODE=1 UV_NO_CACHE=1
# The dependencies first, so that a change to the code does not fetch them again. The constraints pin uv.
# hadolint ignore=DL3013
RUN pip install --no-cache-dir --constraint constraints.txt uv \
    && python -m venv --without-pip /opt/hydroest \
    && uv pip install --requirements pyproject.toml --extra dask --extra satpy
COPY . .
# PostgreSQL's programs go beside Python's, for `hydroest db shell` and `hydroest up`.
RUN uv pip install --no-deps . && /opt/hydroest/bin/python -P -m deploy.fetch_postgres

FROM python:3.11-slim-bookworm
# rasterio's wheels take expat from the system.
# hadolint ignore=DL3008
RUN apt-get update && apt-get install --yes --no-install-recommends libexpat1 \
    && rm -rf /var/lib/apt/lists/* \
    && groupadd --gid 10001 hydroest \
    && useradd --uid 10001 --gid 10001 --no-log-init --home-dir /var/lib/hydroest hydroest \
    && install -d -o hydroest -g hydroest /var/lib/hydroest /srv/products /var/backups/hydroest
COPY --from=build /opt/hydroest /opt/hydroest
ENV PATH=/opt/hydroest/bin:$PATH PYTHONUNBUFFERED=1 \
    HYDROEST_HOME=/var/lib/hydroest HYDROEST_STORE_URL=/srv/products NUMBA_CACHE_DIR=/var/lib/hydroest/cache/numba
USER 10001:10001
WORKDIR /var/lib/hydroest
CMD ["hydroest", "--help"]
