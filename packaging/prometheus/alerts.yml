# Alert rules for regent. Set http.listen on every member and scrape them all.
groups:
  - name: regent
    rules:
      # An active that Prometheus cannot scrape still counts, if a peer knows of it.
      - alert: RegentNoActive
        expr: max by (regent_cluster) (regent_has_active) == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.regent_cluster }} has no active supervisor"
          action: Run regent explain on a supervisor to see what holds the election back.

      # The wait covers a handover that falls between the scrapes of two boxes.
      - alert: RegentTwoActives
        expr: sum by (regent_cluster) (regent_role{role="active"}) > 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.regent_cluster }} has {{ $value }} active supervisors"
          action: Restore a heartbeat path between them, and they become one.

      # Judged by the active, which also sees a standby that is dead.
      - alert: RegentStandbyNotReady
        expr: |
          max by (regent_cluster, supervisor) (
            (regent_supervisor_ready == 0 and regent_supervisor_active == 0)
            and on (job, instance) regent_role{role="active"} == 1
          )
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.supervisor }} in {{ $labels.regent_cluster }} could not take over"
          action: regent status says why.

      - alert: RegentVetoForgotten
        expr: max by (regent_cluster, veto) (regent_veto_age_seconds unless regent_veto_expires_in_seconds) > 4 * 3600
        labels: {severity: warning}
        annotations:
          summary: "Veto {{ $labels.veto }} in {{ $labels.regent_cluster }} has been held for over four hours, and has no expiry"
          action: regent veto list names its author. Lift it with regent veto remove.

      - alert: RegentPathDown
        expr: regent_path_up == 0 and ignoring (address) regent_peer_reachable == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not hear {{ $labels.peer }} at {{ $labels.address }}"
          action: Mend the path before the remaining ones fail too.

      - alert: RegentGroupFlapping
        expr: max by (regent_cluster, supervisor, group) (increase(regent_group_flaps_total[15m])) > 5
        labels: {severity: warning}
        annotations:
          summary: "Group {{ $labels.group }} on {{ $labels.supervisor }} keeps going down"
          action: journalctl -u regent REGENT_EVENT=link names the interface.
