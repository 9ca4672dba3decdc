# Alert rules for regent. Set http.listen on every member and scrape them all.
# Clusters are told apart by name, so a box with several roles is a target for
# each. Give the targets no label "role" or "node", which would displace the
# agents' own.
groups:
  - name: regent
    rules:
      # An active that Prometheus cannot scrape still counts, if a peer hears it.
      # A managed node's word does not: it keeps the last active that it knew.
      - alert: RegentNoActive
        expr: max by (regent_cluster) (regent_has_active unless ignoring (role) regent_role{role="follower"} == 1) == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.regent_cluster }} has no active supervisor"
          action: "Run regent explain --cluster {{ $labels.regent_cluster }} on a supervisor to see what holds the election back."

      # A cluster is missed for a day after its last box was scraped.
      - alert: RegentClusterGone
        expr: |
          max by (regent_cluster) (max_over_time(regent_has_active[1d]))
          unless on (regent_cluster) (regent_has_active unless ignoring (role) regent_role{role="follower"} == 1)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No supervisor or witness of {{ $labels.regent_cluster }} answers"
          action: Look at systemctl status 'regent*' on its boxes, and at the way from Prometheus to them.

      # Without a series every other rule is silent.
      - alert: RegentNotScraped
        expr: absent_over_time(regent_has_active[1d])
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: No regent agent is scraped
          action: Set http.listen on every member, and add them to Prometheus's targets.

      # The wait covers a handover that falls between the scrapes of two boxes.
      # One box that is scraped twice, as at its virtual address too, counts once.
      - alert: RegentTwoActives
        expr: |
          sum by (regent_cluster) (regent_role{role="active"}) > 1
          unless count by (regent_cluster) (
            max by (regent_cluster, node) (regent_info and on (regent_cluster, job, instance) regent_role{role="active"} == 1)
          ) == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.regent_cluster }} has {{ $value }} active supervisors"
          action: Restore a heartbeat path between them, and they become one.

      # Judged by the active, which also sees a standby that is dead. If the active
      # is not scraped, by the other members together.
      - alert: RegentStandbyNotReady
        expr: |
          max by (regent_cluster, supervisor) (
            (regent_supervisor_ready == 0 and regent_supervisor_active == 0)
            and on (regent_cluster, job, instance) regent_role{role="active"} == 1
          )
          or (
            max by (regent_cluster, supervisor) (regent_supervisor_ready) == 0
            unless on (regent_cluster, supervisor) regent_supervisor_active == 1
            unless on (regent_cluster) regent_role{role="active"} == 1
          ) and on (regent_cluster) regent_supervisor_active == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.supervisor }} in {{ $labels.regent_cluster }} could not take over"
          action: "regent status --cluster {{ $labels.regent_cluster }} says why."

      # A lost witness changes nothing until the next failure stops the cluster.
      - alert: RegentWitnessLost
        expr: |
          max by (regent_cluster, peer) (regent_peer_reachable) == 0
          unless on (regent_cluster, peer) label_replace(regent_supervisor_ready, "peer", "$1", "supervisor", "(.*)")
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "No member of {{ $labels.regent_cluster }} hears the witness {{ $labels.peer }}"
          action: Bring it back before a supervisor fails too.

      - alert: RegentVetoForgotten
        expr: max by (regent_cluster, veto) (regent_veto_age_seconds unless regent_veto_expires_in_seconds) > 4 * 3600
        labels: {severity: warning}
        annotations:
          summary: "Veto {{ $labels.veto }} in {{ $labels.regent_cluster }} has been held for over four hours, and has no expiry"
          action: "regent veto list --cluster {{ $labels.regent_cluster }} names its author. Lift it with regent veto remove."

      - alert: RegentPathDown
        expr: regent_path_up == 0 and ignoring (address) regent_peer_reachable == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not hear {{ $labels.peer }} at {{ $labels.address }} in {{ $labels.regent_cluster }}"
          action: Mend the path before the remaining ones fail too.

      - alert: RegentGroupFlapping
        expr: max by (regent_cluster, supervisor, group) (increase(regent_group_flaps_total[15m])) > 5
        labels: {severity: warning}
        annotations:
          summary: "Group {{ $labels.group }} on {{ $labels.supervisor }} in {{ $labels.regent_cluster }} keeps going down"
          action: journalctl -u 'regent*' REGENT_EVENT=link names the interface.
