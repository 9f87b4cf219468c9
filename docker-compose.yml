# Lagwatch on :8470, a Prometheus that scrapes it on :9090, and its alert emails on :8025.
services:
  lagwatch:
    build: .
    restart: unless-stopped
    ports: ['127.0.0.1:8470:8470']
    volumes:
      - ./config/compose/lagwatch.yaml:/app/config/lagwatch.yaml:ro
      - data:/data
    depends_on: [mail]

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ['127.0.0.1:9090:9090']
    volumes:
      - ./config/compose/prometheus.yml:/etc/prometheus/prometheus.yml:ro

  mail:
    image: axllent/mailpit:v1.27
    ports: ['127.0.0.1:8025:8025']

volumes:
  data:
