package e2e

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/testing/lab"
)

func TestHTTPRoutesAndMetricsFollowTheRole(t *testing.T) {
	s := play(t, lab.Options{ExtraLinks: 1}, withHTTP, "damping: {up_hold: 10m}")
	routes := func(active, standby *lab.Box) {
		t.Helper()
		for box, codes := range map[*lab.Box]map[string]int{
			active:  {"/healthz": 200, "/active": 200, "/standby": 503},
			standby: {"/healthz": 200, "/active": 503, "/standby": 200, "/v1/vetoes": 404},
		} {
			for route, want := range codes {
				if code, _ := fetch(t, box, http.MethodGet, route); code != want {
					t.Errorf("%s on %s answers %d, want %d", route, box, code, want)
				}
			}
		}
	}
	routes(s.B, s.A)
	s.must(s.B.Pull(spare))
	s.must(s.WaitActive(s.A))
	s.must(s.B.Plug(spare))
	s.seesGroup(s.A, s.B, spare, client.Up, client.Down)
	s.run(s.A, "maintenance", "on")
	routes(s.A, s.B)

	var status client.Status
	_, body := fetch(t, s.B, http.MethodGet, "/v1/status")
	if s.must(json.Unmarshal([]byte(body), &status)); status.Node != "b" || status.Active != "a" {
		t.Errorf("the status is %s", body)
	}
	if code, _ := fetch(t, s.B, http.MethodPost, "/v1/switchover"); code < http.StatusBadRequest {
		t.Errorf("a change over HTTP is answered with %d", code)
	}
	_, metrics := fetch(t, s.A, http.MethodGet, "/metrics")
	s.mentions(strings.NewReplacer(`,regent_cluster="lab"`, "", `regent_cluster="lab",`, "", `{regent_cluster="lab"}`, "").Replace(metrics),
		`regent_role{role="active"} 1`,
		"regent_epoch 2\n",
		`regent_group_raw_up{group="eth1",supervisor="b"} 1`,
		`regent_group_damped_up{group="eth1",supervisor="b"} 0`,
		`regent_group_flaps_total{group="eth1",supervisor="b"} 1`,
		`regent_supervisor_ready{supervisor="b"} 0`,
		`regent_path_up{address="198.51.100.2",peer="b"} 1`,
		`regent_veto_age_seconds{veto="maintenance"}`,
		`regent_elections_total{criterion="required",trigger="group_lost"} 1`,
		"regent_handover_seconds_count 1\n",
		`regent_dropped_packets_total{reason="malformed"} 0`,
	)
}
