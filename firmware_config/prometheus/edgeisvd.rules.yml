# Alert rules for Prometheus. Name this file under rule_files, and scrape each agent's [http] port
# in a job called "edgeisvd". docs/notifications.md has an example.
groups:
  - name: edgeisvd
    rules:
      # The agent has applied its own delays and shelving, so these two fire at once.
      - alert: EdgeisvdLinkAlarm
        expr: edgeisvd_alarm_active == 1
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.monitor }}: its two subsystems move together in a new way"
          page: "http://{{ $labels.instance }}/"

      - alert: EdgeisvdFaultAlarm
        expr: edgeisvd_fault_alarm_active == 1
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.monitor }}: sensors are not where they should be"
          page: "http://{{ $labels.instance }}/"

      # Without the condition's label, a change from one of these to another keeps the alert going.
      - alert: EdgeisvdMonitorNotWatching
        expr: max without (condition) (edgeisvd_condition{condition=~"stale|degraded|unknown_mode"}) == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.monitor }} is not watching: its data is missing or wrong"
          page: "http://{{ $labels.instance }}/"

      - alert: EdgeisvdAgentDown
        expr: up{job="edgeisvd"} == 0 or absent(up{job="edgeisvd"})
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "An edgeisvd agent does not answer, so nothing watches its plant"

      - alert: EdgeisvdAgentNotListening
        expr: edgeisvd_online == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "The agent at {{ $labels.instance }} gets no data from its broker"

      - alert: EdgeisvdAlarmsAtRisk
        expr: >-
          edgeisvd_storage_ok == 0 or edgeisvd_outputs_ok == 0
          or increase(edgeisvd_outbox_dropped_total[1h]) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "The agent at {{ $labels.instance }} cannot store or deliver all alarms; run edgeisvd status"
