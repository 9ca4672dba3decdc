package web

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"os"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/testing/apitest"
	"github.com/regent/regent/internal/testing/lab"
)

func serve(t *testing.T, status StatusFunc) (url string) {
	t.Helper()
	server, err := Listen("127.0.0.1:0", status, slog.New(slog.DiscardHandler))
	lab.Must(t, err)
	done := make(chan error)
	go func() { done <- server.Run(t.Context()) }()
	t.Cleanup(func() { lab.Must(t, <-done) })
	return "http://" + server.Addr().String()
}

func fixed(status client.Status) StatusFunc {
	return func(context.Context) (client.Status, error) { return status, nil }
}

// ask uses a connection of its own, which it would keep open if it could.
func ask(t *testing.T, method, url string) (int, string) {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), method, url, nil)
	if err != nil {
		return 0, err.Error()
	}
	answer, err := new(http.Transport).RoundTrip(request)
	if err != nil {
		return 0, err.Error()
	}
	body, err := io.ReadAll(answer.Body)
	if err = errors.Join(err, answer.Body.Close()); err != nil {
		return 0, err.Error()
	}
	return answer.StatusCode, string(body)
}

func TestRoutesFollowTheRole(t *testing.T) {
	for role, want := range map[client.Role][2]int{
		client.RoleActive: {200, 503}, client.RoleStandby: {503, 200},
		client.RoleStarting: {503, 503}, client.RoleWitness: {503, 503}, client.RoleFollower: {503, 503},
	} {
		url := serve(t, fixed(client.Status{Role: role}))
		for route, code := range map[string]int{"/active": want[0], "/standby": want[1], "/v1/status": 200, "/metrics": 200, "/healthz": 200} {
			if got, body := ask(t, "GET", url+route); got != code || route != "/healthz" && !strings.Contains(body, string(role)) {
				t.Errorf("%s on a %s: %d %s", route, role, got, body)
			}
		}
	}
}

func TestNothingElseIsServed(t *testing.T) {
	url := serve(t, fixed(client.Status{Role: client.RoleActive}))
	for request, want := range map[string]int{
		"HEAD /active": 200, "OPTIONS /active": 200, "POST /v1/status": 405, "POST /v1/vetoes": 404, "GET /v1/documents": 404,
		"GET /healthz?" + strings.Repeat("x", 21<<10): 431,
	} {
		method, route, _ := strings.Cut(request, " ")
		if got, body := ask(t, method, url+route); got != want {
			t.Errorf("%.30s: %d %s", request, got, body)
		}
	}
}

func TestHungAgentIsUnhealthy(t *testing.T) {
	url := serve(t, func(ctx context.Context) (client.Status, error) {
		<-ctx.Done()
		return client.Status{Role: client.RoleActive}, ctx.Err()
	})
	if got, body := ask(t, "GET", url+"/healthz"); got != 503 || !strings.Contains(body, "does not answer") {
		t.Errorf("%d %s", got, body)
	}
}

func TestCrowdIsServedInTurn(t *testing.T) {
	var inside atomic.Int64
	full := make(chan struct{})
	release := sync.OnceFunc(func() { close(full) })
	url := serve(t, func(context.Context) (client.Status, error) {
		defer inside.Add(-1)
		if n := inside.Add(1); n > maxConnections {
			t.Errorf("%d requests at once", n)
		} else if n == maxConnections {
			release()
		}
		<-full
		return client.Status{}, nil
	})
	var crowd sync.WaitGroup
	for range maxConnections + 20 {
		crowd.Go(func() {
			if got, body := ask(t, "GET", url+"/healthz"); got != 200 {
				t.Errorf("%d %s", got, body)
			}
		})
	}
	crowd.Wait()
}

func TestMetrics(t *testing.T) {
	status := apitest.Troubled()
	status.Vetoes = append(status.Vetoes, client.Veto{Name: "odd\"\n\xff", Age: 1})
	status.ActiveSince = status.ActiveSince.AddDate(2000, 0, 0)
	_, page := ask(t, "GET", serve(t, fixed(status))+"/metrics")
	if problems, err := promlint.New(strings.NewReader(page)).Lint(); err != nil || problems != nil {
		t.Errorf("lint: %v, %v", problems, err)
	}
	short := strings.NewReplacer(`{regent_cluster="edge-1"}`, "", `regent_cluster="edge-1",`, "", `,regent_cluster="edge-1"`, "").Replace(page)
	for _, want := range []string{
		`role{role="standby"} 1`, `role{role="active"} 0`, `epoch 7`, `has_active 1`, `problems 1`,
		`group_raw_up{group="bond0",supervisor="a"} 1`, `group_damped_up{group="bond0",supervisor="a"} 0`,
		`group_wait_seconds{group="bond0",supervisor="a"} 12`, `group_flaps_total{group="bond0",supervisor="a"} 4`,
		`group_down_info{detail="203.0.113.50 does not answer",group="uplink",supervisor="a"} 1`,
		`check_passing{check="routing",supervisor="a"} 0`, `supervisor_ready{supervisor="a"} 0`, `supervisor_lag{supervisor="a"} 2`,
		`path_up{address="198.51.100.2",peer="b"} 1`, `path_up{address="192.0.2.2",peer="b"} 0`, `peer_reachable{peer="w"} 0`,
		`vetoes 2`, `veto_age_seconds{veto="maintenance"} 840`, `veto_age_seconds{veto="odd\"\n` + "\uFFFD" + `"} 1`,
		`elections_total{criterion="required",trigger="link"} 3`, `handover_seconds_sum 0.012`, `handover_seconds_count 3`,
		`dropped_packets_total{reason="forged"} 5`, `quorum_voters_in_contact 2`, `nodes{state="failed"} 1`,
	} {
		if !strings.Contains(short, "\nregent_"+want+"\n") {
			t.Errorf("regent_%s is missing", want)
		}
	}

	manual, err := os.ReadFile("../../../docs/commands.md")
	lab.Must(t, err)
	for _, metric := range regexp.MustCompile(`# TYPE regent_(\w+)`).FindAllStringSubmatch(page, -1) {
		if !strings.Contains(string(manual), "`"+metric[1]+"`") {
			t.Errorf("the manual lacks %s", metric[1])
		}
	}
	rules, err := os.ReadFile("../../../packaging/prometheus/alerts.yml")
	lab.Must(t, err)
	for _, name := range regexp.MustCompile(`regent_\w+`).FindAllString(string(rules), -1) {
		if name != "regent_cluster" && !strings.Contains(page, "# TYPE "+name+" ") {
			t.Errorf("the alert rules use %s, which is not served", name)
		}
	}
}
