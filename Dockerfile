FROM python:3.13-slim AS build
RUN pip install --no-cache-dir uv
WORKDIR /source
COPY pyproject.toml uv.lock README.md ./
COPY allocator allocator
COPY migrations migrations
ENV UV_PROJECT_ENVIRONMENT=/opt/allocator
RUN uv sync --frozen --no-dev --no-editable --no-cache --compile-bytecode --extra alerts --extra yahoo

FROM python:3.13-slim
RUN useradd --create-home --uid 10001 allocator && install -d -o allocator /targets
COPY --from=build /opt/allocator /opt/allocator
COPY jobs /opt/allocator/jobs
ENV PATH=/opt/allocator/bin:$PATH
USER 10001
WORKDIR /home/allocator
CMD ["python", "/opt/allocator/jobs/scheduler.py"]
