# Scrapes a lernas cluster. Give one service address: it moves when its head fails.
rule_files: [lernas-alerts.yml]
scrape_configs:
  - job_name: lernas
    scheme: https
    params: {no-deprecated: ["yes"]}
    # From "lernas token create prometheus --read-only".
    authorization: {credentials_file: /etc/prometheus/lernas.token}
    # Only until you import a certificate.
    tls_config: {insecure_skip_verify: true}
    static_configs: [{targets: [192.0.2.101]}]
