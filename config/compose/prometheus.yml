scrape_configs:
  - job_name: lagwatch
    scrape_interval: 5s
    static_configs:
      - targets: ['lagwatch:8470']
