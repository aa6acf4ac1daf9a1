# Put POSTGRES_PASSWORD, ALLOCATOR_CONSOLE_TOKEN, and any other ALLOCATOR_* variable or feed key,
# in a file .env beside this one.
name: allocator

x-allocator: &allocator
  build: .
  init: true
  env_file:
    - path: .env
      required: false
  environment:
    ALLOCATOR_DATABASE_URL: postgresql://allocator@database:5432/allocator
    # Beside the URL, not in it, so that the password may hold any character.
    PGPASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD in .env}
    ALLOCATOR_LOG_FORMAT: json
    ALLOCATOR_TARGETS_FOLDER: /targets
  volumes:
    - targets:/targets
    - ./data:/data:ro

services:
  database:
    image: postgres:18
    restart: unless-stopped
    environment:
      POSTGRES_USER: allocator
      POSTGRES_DB: allocator
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD in .env}
    ports:
      - 127.0.0.1:${POSTGRES_PORT:-5432}:5432
    volumes:
      - database:/var/lib/postgresql
    healthcheck:
      # Over TCP, since the image's first-run server listens on its socket only.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, allocator]
      interval: 5s
      retries: 12

  migrate:
    <<: *allocator
    command: [allocator, db, upgrade]
    depends_on:
      database:
        condition: service_healthy

  scheduler:
    <<: *allocator
    command: [python, /opt/allocator/jobs/scheduler.py]
    restart: unless-stopped
    depends_on:
      migrate:
        condition: service_completed_successfully
    healthcheck:
      test: [CMD, allocator, status]
      interval: 1m
      timeout: 30s
      start_period: 5m

  console:
    <<: *allocator
    # On every address of its container, which the host offers on loopback alone.
    command: [python, /opt/allocator/jobs/console.py, --host, 0.0.0.0]
    restart: unless-stopped
    ports:
      - 127.0.0.1:${CONSOLE_PORT:-8700}:8700
    depends_on:
      migrate:
        condition: service_completed_successfully

  # docker compose run --rm backfill core --from 2000-01 --to 2016-12
  backfill:
    <<: *allocator
    entrypoint: [python, /opt/allocator/jobs/backfill.py]
    profiles: [tools]
    depends_on:
      migrate:
        condition: service_completed_successfully

volumes:
  database:
  targets:
