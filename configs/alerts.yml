# Example Prometheus rules for iwfd. They expect a scrape job called iwfd, and
# listen in the gateway's [metrics] table. docs/operations.md lists the metrics.
groups:
  - name: iwfd
    rules:
      - alert: IwfdUnreachable
        expr: up{job="iwfd"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "iwfd on {{ $labels.instance }} does not answer"

      - alert: IwfdEmergencyNotPassedOn
        expr: iwfd_alerts_unrouted > 0
        labels: { severity: critical }
        annotations:
          summary: "An emergency has not reached its group; run iwfctl alerts now"

      - alert: IwfdEmergencyHeldUp
        expr: iwfd_queue_emergencies > 0
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: "An emergency is waiting for {{ $labels.queue }}; run iwfctl queue"

      - alert: IwfdNetworkCutOff
        expr: max without (link) (iwfd_link_up) == 0
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: "No link to radio network {{ $labels.network }} is up"

      - alert: IwfdPeerDown
        expr: iwfd_peer_up == 0
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: "MCData peer {{ $labels.peer }} does not answer"

      - alert: IwfdStoreNotWritable
        expr: iwfd_store_writable == 0
        labels: { severity: critical }
        annotations:
          summary: "Texts are refused, and emergencies pass only from memory; check the disk"

      - alert: IwfdLinkDown
        expr: iwfd_link_up == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Link {{ $labels.link }} is down; iwfctl status says why"

      - alert: IwfdQueueFilling
        expr: iwfd_queue_waiting / iwfd_queue_limit > 0.8
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "The queue to {{ $labels.queue }} is nearly full"

      - alert: IwfdMessagesFailing
        expr: increase(iwfd_message_steps_total{event="failed"}[15m]) > 10
        labels: { severity: warning }
        annotations:
          summary: "Messages are being given up; iwfctl trace gives the reasons"

      - alert: IwfdDiskLow
        expr: iwfd_store_free_bytes < 256 * 1024 * 1024
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The store's disk has less than 256 MiB free"

      - alert: IwfdReloadFailed
        expr: iwfd_config_last_reload_successful == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The file on disk is not the one in force, and iwfd may not start with it"
