# Prometheus alert rules for sealgate. Name this file in `rule_files`, and scrape the admin listener as the job
# "sealgate". docs/monitoring.md describes the metrics.
groups:
  - name: sealgate
    rules:
      - alert: SealgateDown
        expr: up{job="sealgate"} == 0 or absent(up{job="sealgate"})
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: Prometheus cannot scrape sealgate. Builds may be failing.

      - alert: SealgateNotReady
        expr: sealgate_ready == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: sealgate serves nothing, because its database or its audit trail is failing. See /readyz.

      - alert: SealgateSignOfTampering
        expr: >-
          increase(sealgate_decisions_total{reason=~"bad-signature|key-revoked|digest-mismatch|content-changed|wrong-version|bad-bundle"}[15m]) > 0
        labels: { severity: critical }
        annotations:
          summary: A file failed with {{ $labels.reason }}. Run sealgate report --reason {{ $labels.reason }}.

      - alert: SealgateAuditTrailBroken
        expr: sealgate_audit_trail_broken == 1
        labels: { severity: critical }
        annotations:
          summary: The last sealgate audit verify found a changed or missing record.

      - alert: SealgateSuspiciousItem
        expr: sealgate_pending_items{risk="suspicious"} > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The Pending page has a suspicious item. Approve it or add its deny line.

      - alert: SealgateReviewOverdue
        expr: sealgate_pending_oldest_age_seconds > 3 * 86400
        labels: { severity: warning }
        annotations:
          summary: An item on the Pending page has waited for more than three days.

      - alert: SealgateKeysMapBroken
        expr: sealgate_keys_map_broken == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The keys map cannot be loaded, so its latest changes are not in force.

      - alert: SealgateAdvisoriesBroken
        expr: sealgate_advisories_broken == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: An advisory feed cannot be read, so new malware and vulnerabilities go unnoticed.

      - alert: SealgateSettingsBroken
        expr: sealgate_settings_broken == 1
        labels: { severity: warning }
        annotations:
          summary: The settings could not be reloaded, so removed credentials still work. Run sealgate config check.

      - alert: SealgateUpstreamFailing
        expr: sealgate_upstream_failing == 1 and increase(sealgate_upstream_errors_total[10m]) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.server }} is failing, so files that are not cached get a 503."

      - alert: SealgateKeyServerFailing
        expr: sealgate_keyserver_failing == 1 and increase(sealgate_keyserver_errors_total[30m]) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.server }} is failing, so new keys and revocations may not arrive."

      - alert: SealgateWebhookFailing
        expr: sealgate_notify_failing == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: The webhook does not accept messages, so nobody hears of new denials.

      - alert: SealgateCertificateExpiring
        expr: (sealgate_tls_certificate_expiry_timestamp_seconds > 0) - time() < 14 * 86400
        labels: { severity: warning }
        annotations:
          summary: The certificate of the {{ $labels.listener }} listener expires within 14 days, or has expired.
