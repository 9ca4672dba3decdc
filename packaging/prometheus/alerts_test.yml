rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: no active
    interval: 1m
    input_series:
      - {series: 'regent_has_active{regent_cluster="edge", instance="a"}', values: 1 0 0 0 0}
      - {series: 'regent_has_active{regent_cluster="edge", instance="b"}', values: 1 1 1 0 0}
      - {series: 'regent_has_active{regent_cluster="core", instance="c"}', values: 1 1 1 1 1}
    alert_rule_test:
      - {eval_time: 2m, alertname: RegentNoActive}
      - eval_time: 4m
        alertname: RegentNoActive
        exp_alerts:
          - exp_labels: {severity: critical, regent_cluster: edge}
            exp_annotations:
              summary: edge has no active supervisor
              action: Run regent explain --cluster edge on a supervisor to see what holds the election back.

  - name: two actives, but not a handover between scrapes
    interval: 1m
    input_series:
      - {series: 'regent_role{regent_cluster="edge", instance="a", role="active"}', values: 1 1 0 1 1}
      - {series: 'regent_role{regent_cluster="edge", instance="b", role="active"}', values: 0 1 1 1 1}
      - {series: 'regent_role{regent_cluster="core", instance="c", role="active"}', values: 1 1 1 1 1}
    alert_rule_test:
      - {eval_time: 1m, alertname: RegentTwoActives}
      - {eval_time: 2m, alertname: RegentTwoActives}
      - eval_time: 4m
        alertname: RegentTwoActives
        exp_alerts:
          - exp_labels: {severity: critical, regent_cluster: edge}
            exp_annotations:
              summary: edge has 2 active supervisors
              action: Restore a heartbeat path between them, and they become one.

  - name: a pair on which each box is active for one of two roles, until one role loses its active
    interval: 1m
    input_series:
      - {series: 'regent_role{regent_cluster="web", instance="a:9577", role="active"}', values: 1x10}
      - {series: 'regent_role{regent_cluster="web", instance="b:9577", role="active"}', values: 0x10}
      - {series: 'regent_role{regent_cluster="db", instance="a:9578", role="active"}', values: 0x10}
      - {series: 'regent_role{regent_cluster="db", instance="b:9578", role="active"}', values: 1x5 0x4}
      - {series: 'regent_has_active{regent_cluster="web", instance="a:9577"}', values: 1x10}
      - {series: 'regent_has_active{regent_cluster="db", instance="a:9578"}', values: 1x5 0x4}
    alert_rule_test:
      - {eval_time: 4m, alertname: RegentTwoActives}
      - {eval_time: 4m, alertname: RegentNoActive}
      - eval_time: 9m
        alertname: RegentNoActive
        exp_alerts:
          - exp_labels: {severity: critical, regent_cluster: db}
            exp_annotations:
              summary: db has no active supervisor
              action: Run regent explain --cluster db on a supervisor to see what holds the election back.

  - name: a standby that is not ready, as the active sees it
    interval: 1m
    input_series:
      - {series: 'regent_role{regent_cluster="edge", instance="a", role="active"}', values: 1x10}
      - {series: 'regent_supervisor_ready{regent_cluster="edge", instance="a", supervisor="a"}', values: 0x10}
      - {series: 'regent_supervisor_active{regent_cluster="edge", instance="a", supervisor="a"}', values: 1x10}
      - {series: 'regent_supervisor_ready{regent_cluster="edge", instance="a", supervisor="b"}', values: 1 0x9}
      - {series: 'regent_supervisor_active{regent_cluster="edge", instance="a", supervisor="b"}', values: 0x10}
      - {series: 'regent_role{regent_cluster="edge", instance="w", role="active"}', values: 0x10}
      - {series: 'regent_supervisor_ready{regent_cluster="edge", instance="w", supervisor="a"}', values: 0x10}
      - {series: 'regent_supervisor_active{regent_cluster="edge", instance="w", supervisor="a"}', values: 0x10}
    alert_rule_test:
      - {eval_time: 3m, alertname: RegentStandbyNotReady}
      - eval_time: 7m
        alertname: RegentStandbyNotReady
        exp_alerts:
          - exp_labels: {severity: warning, regent_cluster: edge, supervisor: b}
            exp_annotations:
              summary: b in edge could not take over
              action: regent status --cluster edge says why.

  - name: a forgotten veto, but not one that expires
    interval: 1m
    input_series:
      - {series: 'regent_veto_age_seconds{regent_cluster="edge", instance="a", veto="maintenance"}', values: 14300+60x5}
      - {series: 'regent_veto_age_seconds{regent_cluster="edge", instance="b", veto="maintenance"}', values: 14300+60x5}
      - {series: 'regent_veto_age_seconds{regent_cluster="edge", instance="a", veto="freeze"}', values: 90000+60x5}
      - {series: 'regent_veto_expires_in_seconds{regent_cluster="edge", instance="a", veto="freeze"}', values: 9000-60x5}
    alert_rule_test:
      - {eval_time: 1m, alertname: RegentVetoForgotten}
      - eval_time: 3m
        alertname: RegentVetoForgotten
        exp_alerts:
          - exp_labels: {severity: warning, regent_cluster: edge, veto: maintenance}
            exp_annotations:
              summary: Veto maintenance in edge has been held for over four hours, and has no expiry
              action: regent veto list --cluster edge names its author. Lift it with regent veto remove.

  - name: one lost path, but not those of a dead peer
    interval: 1m
    input_series:
      - {series: 'regent_peer_reachable{regent_cluster="edge", instance="a", peer="b"}', values: 1x10}
      - {series: 'regent_path_up{regent_cluster="edge", instance="a", peer="b", address="192.0.2.2"}', values: 0x10}
      - {series: 'regent_path_up{regent_cluster="edge", instance="a", peer="b", address="198.51.100.2"}', values: 1x10}
      - {series: 'regent_peer_reachable{regent_cluster="edge", instance="a", peer="w"}', values: 0x10}
      - {series: 'regent_path_up{regent_cluster="edge", instance="a", peer="w", address="192.0.2.9"}', values: 0x10}
    alert_rule_test:
      - eval_time: 6m
        alertname: RegentPathDown
        exp_alerts:
          - exp_labels: {severity: warning, regent_cluster: edge, instance: a, peer: b, address: 192.0.2.2}
            exp_annotations:
              summary: a does not hear b at 192.0.2.2 in edge
              action: Mend the path before the remaining ones fail too.

  - name: a flapping group, but not a single loss
    interval: 1m
    input_series:
      - {series: 'regent_group_flaps_total{regent_cluster="edge", supervisor="a", group="bond0"}', values: 0+1x15}
      - {series: 'regent_group_flaps_total{regent_cluster="edge", supervisor="b", group="bond0"}', values: 0 1x14}
    alert_rule_test:
      - eval_time: 15m
        alertname: RegentGroupFlapping
        exp_alerts:
          - exp_labels: {severity: warning, regent_cluster: edge, supervisor: a, group: bond0}
            exp_annotations:
              summary: Group bond0 on a in edge keeps going down
              action: journalctl -u 'regent*' REGENT_EVENT=link names the interface.

  - name: no active, though a managed node remembers one
    interval: 1m
    input_series:
      - {series: 'regent_has_active{regent_cluster="edge", instance="a"}', values: 0x5}
      - {series: 'regent_role{regent_cluster="edge", instance="a", role="follower"}', values: 0x5}
      - {series: 'regent_has_active{regent_cluster="edge", instance="n"}', values: 1x5}
      - {series: 'regent_role{regent_cluster="edge", instance="n", role="follower"}', values: 1x5}
    alert_rule_test:
      - eval_time: 3m
        alertname: RegentNoActive
        exp_alerts:
          - exp_labels: {severity: critical, regent_cluster: edge}
            exp_annotations:
              summary: edge has no active supervisor
              action: Run regent explain --cluster edge on a supervisor to see what holds the election back.

  - name: every member gone, beside another cluster
    interval: 1m
    input_series:
      - {series: 'regent_has_active{regent_cluster="edge", instance="a"}', values: 1 1 stale}
      - {series: 'regent_has_active{regent_cluster="edge", instance="b"}', values: 1 1 1 1 stale}
      - {series: 'regent_has_active{regent_cluster="core", instance="c"}', values: 1x180}
    alert_rule_test:
      - {eval_time: 3m, alertname: RegentClusterGone}
      - eval_time: 6m
        alertname: RegentClusterGone
        exp_alerts:
          - exp_labels: {severity: critical, regent_cluster: edge}
            exp_annotations:
              summary: No supervisor or witness of edge answers
              action: Look at systemctl status 'regent*' on its boxes, and at the way from Prometheus to them.
      - eval_time: 3h
        alertname: RegentClusterGone
        exp_alerts:
          - exp_labels: {severity: critical, regent_cluster: edge}
            exp_annotations:
              summary: No supervisor or witness of edge answers
              action: Look at systemctl status 'regent*' on its boxes, and at the way from Prometheus to them.
      - {eval_time: 3h, alertname: RegentNotScraped}

  - name: every member gone, and a managed node left
    interval: 1m
    input_series:
      - {series: 'regent_has_active{regent_cluster="edge", instance="a"}', values: 1 1 stale}
      - {series: 'regent_has_active{regent_cluster="edge", instance="n"}', values: 1x9}
      - {series: 'regent_role{regent_cluster="edge", instance="n", role="follower"}', values: 1x9}
    alert_rule_test:
      - {eval_time: 1m, alertname: RegentClusterGone}
      - eval_time: 5m
        alertname: RegentClusterGone
        exp_alerts:
          - exp_labels: {severity: critical, regent_cluster: edge}
            exp_annotations:
              summary: No supervisor or witness of edge answers
              action: Look at systemctl status 'regent*' on its boxes, and at the way from Prometheus to them.

  - name: nothing scraped
    interval: 1m
    alert_rule_test:
      - eval_time: 6m
        alertname: RegentNotScraped
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: No regent agent is scraped
              action: Set http.listen on every member, and add them to Prometheus's targets.

  - name: two actives, but not one that is scraped twice
    interval: 1m
    input_series:
      - {series: 'regent_role{regent_cluster="edge", instance="a", role="active"}', values: 1x5}
      - {series: 'regent_info{regent_cluster="edge", instance="a", node="a"}', values: 1x5}
      - {series: 'regent_role{regent_cluster="edge", instance="b", role="active"}', values: 1x5}
      - {series: 'regent_info{regent_cluster="edge", instance="b", node="b"}', values: 1x5}
      - {series: 'regent_role{regent_cluster="core", instance="c", role="active"}', values: 1x5}
      - {series: 'regent_info{regent_cluster="core", instance="c", node="c"}', values: 1x5}
      - {series: 'regent_role{regent_cluster="core", instance="virtual", role="active"}', values: 1x5}
      - {series: 'regent_info{regent_cluster="core", instance="virtual", node="c"}', values: 1x5}
    alert_rule_test:
      - eval_time: 4m
        alertname: RegentTwoActives
        exp_alerts:
          - exp_labels: {severity: critical, regent_cluster: edge}
            exp_annotations:
              summary: edge has 2 active supervisors
              action: Restore a heartbeat path between them, and they become one.

  - name: a standby that is not ready, while the active is not scraped
    interval: 1m
    input_series:
      - {series: 'regent_role{regent_cluster="edge", instance="b", role="active"}', values: 0x9}
      - {series: 'regent_supervisor_ready{regent_cluster="edge", instance="b", supervisor="a"}', values: 0x9}
      - {series: 'regent_supervisor_active{regent_cluster="edge", instance="b", supervisor="a"}', values: 1x9}
      - {series: 'regent_supervisor_ready{regent_cluster="edge", instance="b", supervisor="b"}', values: 0x9}
      - {series: 'regent_supervisor_active{regent_cluster="edge", instance="b", supervisor="b"}', values: 0x9}
      - {series: 'regent_role{regent_cluster="core", instance="b", role="active"}', values: 1x9}
    alert_rule_test:
      - eval_time: 7m
        alertname: RegentStandbyNotReady
        exp_alerts:
          - exp_labels: {severity: warning, regent_cluster: edge, supervisor: b}
            exp_annotations:
              summary: b in edge could not take over
              action: regent status --cluster edge says why.

  - name: a lost witness, but not a lost supervisor, nor a witness that one member hears
    interval: 1m
    input_series:
      - {series: 'regent_peer_reachable{regent_cluster="edge", instance="a", peer="w"}', values: 0x9}
      - {series: 'regent_peer_reachable{regent_cluster="edge", instance="a", peer="b"}', values: 0x9}
      - {series: 'regent_supervisor_ready{regent_cluster="edge", instance="a", supervisor="b"}', values: 0x9}
      - {series: 'regent_peer_reachable{regent_cluster="core", instance="c", peer="w"}', values: 0x9}
      - {series: 'regent_peer_reachable{regent_cluster="core", instance="d", peer="w"}', values: 1x9}
    alert_rule_test:
      - eval_time: 7m
        alertname: RegentWitnessLost
        exp_alerts:
          - exp_labels: {severity: warning, regent_cluster: edge, peer: w}
            exp_annotations:
              summary: No member of edge hears the witness w
              action: Bring it back before a supervisor fails too.
