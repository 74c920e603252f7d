# For `promtool test rules`. Each trouble lasts from minute 10 to minute 40: its alert is silent at
# first, then fires, and then clears.
rule_files: [../../../deploy/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'flowrtt_side_fault{instance="r1", side="local", kind="loss"}', values: 0x9 1x29 0x15}
      - {series: 'flowrtt_side_fault{instance="r1", side="remote", kind="queueing"}', values: 1x55}
    alert_rule_test:
      - {alertname: FlowrttLocalFault, eval_time: 13m}
      - alertname: FlowrttLocalFault
        eval_time: 16m
        exp_alerts:
          - exp_labels: {instance: r1, side: local, kind: loss, severity: warning}
            exp_annotations: {summary: "There is loss on the local side of r1"}
      - {alertname: FlowrttLocalFault, eval_time: 50m}
  - interval: 1m
    input_series:
      - {series: 'flowrtt_side_fault{instance="r1", side="remote", kind="queueing"}', values: 0x9 1x29 0x15}
      - {series: 'flowrtt_side_fault{instance="r1", side="local", kind="loss"}', values: 1x55}
    alert_rule_test:
      - {alertname: FlowrttRemoteFault, eval_time: 22m}
      - alertname: FlowrttRemoteFault
        eval_time: 26m
        exp_alerts:
          - exp_labels: {instance: r1, side: remote, kind: queueing, severity: info}
            exp_annotations: {summary: "There is queueing beyond r1"}
      - {alertname: FlowrttRemoteFault, eval_time: 50m}
  - interval: 1m
    input_series:
      - {series: 'flowrtt_group_loss_ratio{instance="r1", side="local", group="Shop"}', values: 0.01x9 0.03x29 0.01x15}
    alert_rule_test:
      - {alertname: FlowrttGroupLoss, eval_time: 18m}
      - alertname: FlowrttGroupLoss
        eval_time: 21m
        exp_alerts:
          - exp_labels: {instance: r1, side: local, group: Shop, severity: warning}
            exp_annotations: {summary: "Shop loses over 2% of its packets on the local side"}
      - {alertname: FlowrttGroupLoss, eval_time: 50m}
  - interval: 1m
    input_series:
      - {series: 'flowrtt_group_latency_seconds{instance="r1", state="loaded", group="Shop"}', values: 0.25x9 0.35x29 0.25x15}
      - {series: 'flowrtt_group_latency_seconds{instance="r1", state="idle", group="Shop"}', values: 0.2x55}
    alert_rule_test:
      - {alertname: FlowrttGroupBufferbloat, eval_time: 18m}
      - alertname: FlowrttGroupBufferbloat
        eval_time: 21m
        exp_alerts:
          - exp_labels: {instance: r1, group: Shop, severity: warning}
            exp_annotations: {summary: "Load adds over 100 ms for Shop"}
      - {alertname: FlowrttGroupBufferbloat, eval_time: 50m}
  - interval: 1m
    input_series:
      - {series: 'flowrtt_policy_failed{instance="r1"}', values: 0x9 1x29 0x15}
    alert_rule_test:
      - {alertname: FlowrttPolicyFailed, eval_time: 9m}
      - alertname: FlowrttPolicyFailed
        eval_time: 12m
        exp_alerts:
          - exp_labels: {instance: r1, severity: critical}
            exp_annotations: {summary: "The policy at r1 has failed, so its queue is unmanaged"}
      - {alertname: FlowrttPolicyFailed, eval_time: 50m}
  - interval: 1m
    input_series:
      - {series: 'flowrtt_samples_lost_total{instance="r1"}', values: 0x9 1+1x29 30x15}
    alert_rule_test:
      - {alertname: FlowrttSamplesLost, eval_time: 13m}
      - alertname: FlowrttSamplesLost
        eval_time: 17m
        exp_alerts:
          - exp_labels: {instance: r1, severity: warning}
            exp_annotations: {summary: "The controller at r1 cannot keep up"}
      - {alertname: FlowrttSamplesLost, eval_time: 50m}
  - interval: 1m
    input_series:
      - {series: 'flowrtt_packets_skipped_total{instance="r1", reason="table_full"}', values: 0x9 1+1x29 30x15}
      - {series: 'flowrtt_packets_skipped_total{instance="r1", reason="not_tcp"}', values: 0+9x55}
    alert_rule_test:
      - {alertname: FlowrttTableFull, eval_time: 13m}
      - alertname: FlowrttTableFull
        eval_time: 17m
        exp_alerts:
          - exp_labels: {instance: r1, reason: table_full, severity: warning}
            exp_annotations: {summary: "Flows go unmeasured at r1; raise max-flows"}
      - {alertname: FlowrttTableFull, eval_time: 50m}
  - interval: 1m
    input_series:
      - {series: 'flowrtt_packets_total{instance="r1"}', values: 0+1x9 10x29 11+1x15}
    alert_rule_test:
      - {alertname: FlowrttSeesNothing, eval_time: 18m}
      - alertname: FlowrttSeesNothing
        eval_time: 25m
        exp_alerts:
          - exp_labels: {instance: r1, severity: warning}
            exp_annotations: {summary: "No packet passes the interfaces of r1"}
      - {alertname: FlowrttSeesNothing, eval_time: 50m}
  - interval: 1m
    input_series:
      - {series: 'up{instance="r1", job="flowrtt"}', values: 1x9 0x29 1x15}
    alert_rule_test:
      - {alertname: FlowrttDown, eval_time: 11m}
      - alertname: FlowrttDown
        eval_time: 13m
        exp_alerts:
          - exp_labels: {instance: r1, job: flowrtt, severity: critical}
            exp_annotations: {summary: "r1 does not answer"}
      - {alertname: FlowrttDown, eval_time: 50m}
  # One group of three has trouble, and then two.
  - interval: 1m
    input_series:
      - {series: 'flowrtt_side_fault{instance="r1", side="local", kind="loss"}', values: 1x55}
      - {series: 'flowrtt_group_fault{instance="r1", side="local", kind="loss", group="A"}', values: 1x55}
      - {series: 'flowrtt_group_fault{instance="r1", side="local", kind="loss", group="B"}', values: 0x29 1x25}
      - {series: 'flowrtt_group_fault{instance="r1", side="local", kind="loss", group="C"}', values: 0x55}
    alert_rule_test:
      - {alertname: FlowrttLocalFault, eval_time: 25m}
      - alertname: FlowrttGroupFault
        eval_time: 25m
        exp_alerts:
          - exp_labels: {instance: r1, side: local, kind: loss, group: A, severity: info}
            exp_annotations: {summary: "A has loss on the local side"}
      - alertname: FlowrttLocalFault
        eval_time: 40m
        exp_alerts:
          - exp_labels: {instance: r1, side: local, kind: loss, severity: warning}
            exp_annotations: {summary: "There is loss on the local side of r1"}
  - interval: 1m
    input_series:
      - {series: 'flowrtt_detached_seconds_total{instance="r1"}', values: 0x9 60+60x29 1800x15}
    alert_rule_test:
      - {alertname: FlowrttDetached, eval_time: 13m}
      - alertname: FlowrttDetached
        eval_time: 18m
        exp_alerts:
          - exp_labels: {instance: r1, severity: warning}
            exp_annotations: {summary: "An interface of r1 is not being watched; see its log"}
      - {alertname: FlowrttDetached, eval_time: 50m}
