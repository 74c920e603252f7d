# Prometheus rules. The first four need `loss = true`, and the last a job named flowrtt.
groups:
  - name: flowrtt
    rules:
      - alert: FlowrttLocalFault
        # A few groups with bad lines raise the totals too, but they have alerts of their own.
        expr: >-
          flowrtt_side_fault{side="local"} == 1
          unless avg without (group) (flowrtt_group_fault{side="local"}) < 0.5
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "There is {{ $labels.kind }} on the local side of {{ $labels.instance }}"
      - alert: FlowrttRemoteFault
        expr: flowrtt_side_fault{side="remote"} == 1
        for: 15m
        labels:
          severity: info
        annotations:
          summary: "There is {{ $labels.kind }} beyond {{ $labels.instance }}"
      - alert: FlowrttGroupFault
        expr: flowrtt_group_fault{side="local"} == 1
        for: 15m
        labels:
          severity: info
        annotations:
          summary: "{{ $labels.group }} has {{ $labels.kind }} on the local side"
      - alert: FlowrttGroupLoss
        expr: flowrtt_group_loss_ratio{side="local"} > 0.02
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.group }} loses over 2% of its packets on the local side"
      - alert: FlowrttGroupBufferbloat
        expr: >-
          flowrtt_group_latency_seconds{state="loaded"}
          - ignoring (state) flowrtt_group_latency_seconds{state="idle"} > 0.1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "Load adds over 100 ms for {{ $labels.group }}"
      - alert: FlowrttPolicyFailed
        expr: flowrtt_policy_failed == 1
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "The policy at {{ $labels.instance }} has failed, so its queue is unmanaged"
      - alert: FlowrttSamplesLost
        expr: rate(flowrtt_samples_lost_total[2m]) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "The controller at {{ $labels.instance }} cannot keep up"
      - alert: FlowrttDetached
        expr: rate(flowrtt_detached_seconds_total[2m]) > 0.5
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "An interface of {{ $labels.instance }} is not being watched; see its log"
      - alert: FlowrttTableFull
        expr: rate(flowrtt_packets_skipped_total{reason="table_full"}[2m]) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "Flows go unmeasured at {{ $labels.instance }}; raise max-flows"
      - alert: FlowrttSeesNothing
        expr: rate(flowrtt_packets_total[2m]) == 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "No packet passes the interfaces of {{ $labels.instance }}"
      - alert: FlowrttDown
        expr: up{job="flowrtt"} == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} does not answer"
