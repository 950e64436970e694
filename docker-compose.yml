# Two replicas and two workers over PostgreSQL and Redis. See docs/guides/operator.md.
name: wearcast

x-wearcast: &wearcast
  build:
    context: .
    dockerfile: docker/Dockerfile
  environment:
    WEARCAST_DATABASE_URL: postgresql://wearcast@postgres/wearcast
    PGPASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD in .env}
    WEARCAST_BROKER_URL: redis://:${REDIS_PASSWORD:?Set REDIS_PASSWORD in .env}@redis:6379/0
    # Passed on where they are set.
    WEARCAST_WEBHOOK_URLS:
    WEARCAST_WEBHOOK_SECRET:
  depends_on:
    postgres:
      condition: service_healthy
    redis:
      condition: service_healthy
  restart: unless-stopped
  stop_grace_period: 70s
  deploy:
    replicas: 2

services:
  api:
    <<: *wearcast
    ports:
      - "127.0.0.1:8000-8001:8000"

  worker:
    <<: *wearcast
    command: ["wearcast", "worker"]
    healthcheck:
      disable: true

  postgres:
    image: postgres:15
    environment:
      POSTGRES_USER: wearcast
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD in .env}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "wearcast"]
      interval: 3s
      retries: 20
    restart: unless-stopped

  # The broker holds only reminders, so it needs no disk.
  redis:
    image: redis:7
    command: ["redis-server", "--save", "", "--requirepass", "${REDIS_PASSWORD:?Set REDIS_PASSWORD in .env}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?Set REDIS_PASSWORD in .env}
    healthcheck:
      test: ["CMD", "redis-cli", "ping"]
      interval: 3s
      retries: 20
    restart: unless-stopped

volumes:
  postgres:
