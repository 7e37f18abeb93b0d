# Build from the repository's root: docker build -f deploy/Dockerfile -t meshcast .
FROM python:3.11-slim-bookworm AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md ./
COPY meshcast meshcast
RUN python -m venv /opt/meshcast && /opt/meshcast/bin/pip install --no-cache-dir -c constraints.txt '.[aws,sftp]'

FROM python:3.11-slim-bookworm
# LightGBM needs OpenMP.
RUN apt-get update \
    && apt-get install -y --no-install-recommends libgomp1 \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --no-create-home meshcast \
    && install -d -o 10001 -g 10001 /workspace
COPY --from=build /opt/meshcast /opt/meshcast
ENV PATH=/opt/meshcast/bin:$PATH PYTHONUNBUFFERED=1
USER 10001:10001
WORKDIR /workspace
EXPOSE 8000
ENTRYPOINT ["meshcast"]
CMD ["serve", "--host", "0.0.0.0", "--log-format", "json"]
