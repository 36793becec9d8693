# promtool test rules deploy/alerts.test.yml
# Each alert is silent at the first time, and fires for one series at the second.
rule_files: [alerts.yml]
tests:
  - name: SealgateDown
    interval: 1m
    input_series:
      - { series: 'up{job="sealgate"}', values: 1 1 0 1 0x5 }
    promql_expr_test:
      - { eval_time: 3m, expr: 'count(ALERTS{alertname="SealgateDown",alertstate="firing"})', exp_samples: [] }
      - { eval_time: 7m, expr: 'count(ALERTS{alertname="SealgateDown",alertstate="firing"})', exp_samples: [{ value: 1 }] }

  - name: SealgateNotReady
    interval: 1m
    input_series:
      - { series: 'sealgate_ready', values: 1 0 1 0x5 }
    promql_expr_test:
      - { eval_time: 2m, expr: 'count(ALERTS{alertname="SealgateNotReady",alertstate="firing"})', exp_samples: [] }
      - { eval_time: 5m, expr: 'count(ALERTS{alertname="SealgateNotReady",alertstate="firing"})', exp_samples: [{ value: 1 }] }

  - name: SealgateSignOfTampering
    interval: 1m
    input_series:
      - { series: 'sealgate_decisions_total{decision="denied",reason="bad-signature"}', values: 0 0 0 1 1 }
      - { series: 'sealgate_decisions_total{decision="denied",reason="not-in-map"}', values: 0+1x4 }
    promql_expr_test:
      - { eval_time: 2m, expr: 'count(ALERTS{alertname="SealgateSignOfTampering",alertstate="firing"})', exp_samples: [] }
      - { eval_time: 3m, expr: 'count(ALERTS{alertname="SealgateSignOfTampering",alertstate="firing"})', exp_samples: [{ value: 1 }] }

  - name: SealgateAuditTrailBroken
    interval: 1m
    input_series:
      - { series: 'sealgate_audit_trail_broken', values: 0 1 }
    promql_expr_test:
      - { eval_time: 0m, expr: 'count(ALERTS{alertname="SealgateAuditTrailBroken",alertstate="firing"})', exp_samples: [] }
      - { eval_time: 1m, expr: 'count(ALERTS{alertname="SealgateAuditTrailBroken",alertstate="firing"})', exp_samples: [{ value: 1 }] }

  - name: SealgateSuspiciousItem
    interval: 1m
    input_series:
      - { series: 'sealgate_pending_items{risk="suspicious"}', values: 0 1x9 }
      - { series: 'sealgate_pending_items{risk="unconfirmed"}', values: 5x10 }
    promql_expr_test:
      - { eval_time: 5m, expr: 'count(ALERTS{alertname="SealgateSuspiciousItem",alertstate="firing"})', exp_samples: [] }
      - { eval_time: 6m, expr: 'count(ALERTS{alertname="SealgateSuspiciousItem",alertstate="firing"})', exp_samples: [{ value: 1 }] }

  - name: SealgateReviewOverdue
    interval: 1m
    input_series:
      - { series: 'sealgate_pending_oldest_age_seconds', values: 259140+60x3 }
    promql_expr_test:
      - { eval_time: 1m, expr: 'count(ALERTS{alertname="SealgateReviewOverdue",alertstate="firing"})', exp_samples: [] }
      - { eval_time: 2m, expr: 'count(ALERTS{alertname="SealgateReviewOverdue",alertstate="firing"})', exp_samples: [{ value: 1 }] }

  - name: SealgateKeysMapBroken
    interval: 1m
    input_series:
      - { series: 'sealgate_keys_map_broken', values: 0 1x9 }
    promql_expr_test:
      - { eval_time: 5m, expr: 'count(ALERTS{alertname="SealgateKeysMapBroken",alertstate="firing"})', exp_samples: [] }
      - { eval_time: 6m, expr: 'count(ALERTS{alertname="SealgateKeysMapBroken",alertstate="firing"})', exp_samples: [{ value: 1 }] }

  - name: SealgateAdvisoriesBroken
    interval: 1m
    input_series:
      - { series: 'sealgate_advisories_broken', values: 0 1x19 }
    promql_expr_test:
      - { eval_time: 15m, expr: 'count(ALERTS{alertname="SealgateAdvisoriesBroken",alertstate="firing"})', exp_samples: [] }
      - { eval_time: 16m, expr: 'count(ALERTS{alertname="SealgateAdvisoriesBroken",alertstate="firing"})', exp_samples: [{ value: 1 }] }

  - name: SealgateSettingsBroken
    interval: 1m
    input_series:
      - { series: 'sealgate_settings_broken', values: 0 1 }
    promql_expr_test:
      - { eval_time: 0m, expr: 'count(ALERTS{alertname="SealgateSettingsBroken",alertstate="firing"})', exp_samples: [] }
      - { eval_time: 1m, expr: 'count(ALERTS{alertname="SealgateSettingsBroken",alertstate="firing"})', exp_samples: [{ value: 1 }] }

  - name: SealgateUpstreamFailing
    interval: 1m
    input_series:
      - { series: 'sealgate_upstream_failing{server="down"}', values: 0 1x20 }
      - { series: 'sealgate_upstream_errors_total{server="down"}', values: 0+3x21 }
      - { series: 'sealgate_upstream_failing{server="idle"}', values: 0 1x20 }
      - { series: 'sealgate_upstream_errors_total{server="idle"}', values: 0 1x20 }
    promql_expr_test:
      - { eval_time: 5m, expr: 'count(ALERTS{alertname="SealgateUpstreamFailing",alertstate="firing"})', exp_samples: [] }
      - { eval_time: 15m, expr: 'count(ALERTS{alertname="SealgateUpstreamFailing",alertstate="firing"})', exp_samples: [{ value: 1 }] }

  - name: SealgateKeyServerFailing
    interval: 1m
    input_series:
      - { series: 'sealgate_keyserver_failing{server="down"}', values: 0 1x20 }
      - { series: 'sealgate_keyserver_errors_total{server="down"}', values: 0+1x21 }
    promql_expr_test:
      - { eval_time: 15m, expr: 'count(ALERTS{alertname="SealgateKeyServerFailing",alertstate="firing"})', exp_samples: [] }
      - { eval_time: 16m, expr: 'count(ALERTS{alertname="SealgateKeyServerFailing",alertstate="firing"})', exp_samples: [{ value: 1 }] }

  - name: SealgateWebhookFailing
    interval: 1m
    input_series:
      - { series: 'sealgate_notify_failing', values: 0 1x15 }
    promql_expr_test:
      - { eval_time: 10m, expr: 'count(ALERTS{alertname="SealgateWebhookFailing",alertstate="firing"})', exp_samples: [] }
      - { eval_time: 11m, expr: 'count(ALERTS{alertname="SealgateWebhookFailing",alertstate="firing"})', exp_samples: [{ value: 1 }] }

  - name: SealgateCertificateExpiring
    interval: 1m
    input_series:
      - { series: 'sealgate_tls_certificate_expiry_timestamp_seconds{listener="clients"}', values: 1209700x5 }
      - { series: 'sealgate_tls_certificate_expiry_timestamp_seconds{listener="admin"}', values: 0x5 }
    promql_expr_test:
      - { eval_time: 1m, expr: 'count(ALERTS{alertname="SealgateCertificateExpiring",alertstate="firing"})', exp_samples: [] }
      - { eval_time: 2m, expr: 'count(ALERTS{alertname="SealgateCertificateExpiring",alertstate="firing"})', exp_samples: [{ value: 1 }] }
