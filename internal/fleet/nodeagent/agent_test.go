package nodeagent_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/cluster/keys"
	"github.com/regent/regent/internal/config"
	"github.com/regent/regent/internal/data/documents"
	"github.com/regent/regent/internal/fleet"
	"github.com/regent/regent/internal/fleet/nodeagent"
)

// site is the supervisor a, a second one that never runs, and a node's agent.
type site struct {
	*testing.T
	dir     string
	subnet  string
	port    uint16
	server  *fleet.Server
	store   *documents.Store
	options nodeagent.Options
	client  *client.Client
	notify  *net.UnixConn
}

func (s *site) must(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func (s *site) path(name string) string { return filepath.Join(s.dir, name) }

// configure writes the node's file. Its hook fails while the file "fail" exists.
func (s *site) configure(more string) {
	s.must(os.WriteFile(s.path("regent.yaml"), fmt.Appendf(nil, `cluster: test
node: n
state_dir: state
socket: sock
port: %d
supervisors: [{name: a, id: 1, addresses: [%[2]s.1]}, {name: b, id: 2, addresses: [%[2]s.2]}]
fleet: {key_file: node.key}
http: {listen: "%[2]s.3:%[1]d"}
hooks:
  on_change: 'cd %[3]s && test ! -e fail && echo $REGENT_HOOK_ROLE $REGENT_HOOK_ACTIVE $REGENT_HOOK_EPOCH $REGENT_HOOK_REASON >> told'
%[4]s`, s.port, s.subnet, s.dir, more), 0o600))
}

func newSite(t *testing.T) *site {
	s := &site{T: t, dir: t.TempDir(), subnet: fmt.Sprintf("127.%d.%d", 1+rand.N(250), rand.N(250)), port: 20000 + rand.N[uint16](10000)}
	key := keys.Generate()
	s.must(os.WriteFile(s.path("node.key"), []byte(keys.NodeKeyFor(key, "test").Line()), 0o600))
	s.configure("")
	load := func() (*config.Config, error) { return config.Load(s.path("regent.yaml"), config.Overrides{}) }
	cfg, err := load()
	s.must(err)
	s.options = nodeagent.Options{Config: cfg, Load: load, Version: "1.2.3", Stderr: t.Output()}
	s.store, err = documents.Open(t.TempDir())
	s.must(err)
	s.server, err = fleet.Listen(fleet.Config{
		Cluster: "test", Self: "a", Supervisors: cfg.Supervisors, Port: s.port, Bind: netip.MustParseAddr(s.subnet + ".1"),
		Keys: keys.Ring{key}, StateDir: s.store.Dir(), Store: s.store,
	})
	s.must(err)
	s.appoint(1)
	s.notify, err = net.ListenUnixgram("unixgram", &net.UnixAddr{Name: s.path("notify")})
	s.must(err)
	t.Setenv("NOTIFY_SOCKET", s.path("notify"))

	var running sync.WaitGroup
	for _, run := range []func(context.Context) error{s.server.Run, func(ctx context.Context) error { return nodeagent.Run(ctx, s.options) }} {
		running.Go(func() {
			if err := run(t.Context()); err != nil {
				t.Error(err)
			}
		})
	}
	t.Cleanup(func() {
		running.Wait()
		s.must(errors.Join(s.store.Close(), s.notify.Close()))
	})
	s.notified("READY=1")
	s.client = client.New(cfg.Socket)
	return s
}

func (s *site) appoint(epoch uint64) {
	s.server.SetView(fleet.View{Active: "a", Epoch: epoch, Data: s.store.Summary()})
}

func (s *site) notified(text string) {
	s.Helper()
	s.must(s.notify.SetReadDeadline(time.Now().Add(time.Minute)))
	for buffer := make([]byte, 4096); ; {
		n, err := s.notify.Read(buffer)
		if s.must(err); strings.Contains(string(buffer[:n]), text) {
			return
		}
	}
}

func (s *site) await(want string, got func() string) {
	s.Helper()
	for start := time.Now(); !strings.Contains(got(), want); time.Sleep(5 * time.Millisecond) {
		if time.Since(start) > time.Minute {
			s.Fatalf("%q is not in %q", want, got())
		}
	}
}

func (s *site) told() string {
	text, _ := os.ReadFile(s.path("told"))
	return string(text)
}

func (s *site) status() string {
	status, err := s.client.Status(s.Context())
	s.must(err)
	return fmt.Sprintf("%s %s %s/%d %+v %q", status.Version, status.Role, status.Active, status.Epoch, status.Nodes, status.Problems)
}

func TestHookHearsOfEachChangeAndIsRetried(t *testing.T) {
	s := newSite(t)
	s.await("follower a 1 start\n", s.told)
	_, err := s.store.Put(1, "k", []byte("v"))
	s.must(err)
	s.appoint(1)
	s.await("follower a 1 new data\n", s.told)

	s.must(os.WriteFile(s.path("fail"), nil, 0o600))
	s.appoint(2)
	s.await("on_change failed", s.status)
	s.must(os.Remove(s.path("fail")))
	s.await(`["Supervisor b does not answer."]`, s.status)
	if want := "follower a 1 start\nfollower a 1 new data\nfollower a 2 new active\n"; s.told() != want {
		t.Errorf("the hook was told %q", s.told())
	}
}

func TestStatusNodesAndRoutes(t *testing.T) {
	s := newSite(t)
	s.await("1.2.3 follower a/1 {Alive:1 Stale:0 Failed:0}", s.status)
	s.await("[{n alive <nil> [{a true} {b false}]}] <nil>", func() string { return fmt.Sprint(s.client.Nodes(t.Context())) })
	if _, err := s.client.ForgetNode(t.Context(), "n"); !errors.Is(err, client.ErrRefused) {
		t.Errorf("a change on a node: %v", err)
	}
	direct := http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := direct.Get("http://" + s.options.Config.HTTP.Listen + "/metrics")
	s.must(err)
	metrics, err := io.ReadAll(response.Body)
	if s.must(errors.Join(err, response.Body.Close())); !strings.Contains(string(metrics), `role="follower"} 1`) {
		t.Errorf("metrics:\n%s", metrics)
	}
	if err := nodeagent.Run(t.Context(), s.options); err == nil || !strings.Contains(err.Error(), "another agent uses") {
		t.Errorf("a second agent: %v", err)
	}
}

func TestDocumentsCanBeReadAndWatched(t *testing.T) {
	s := newSite(t)
	var seen []string
	for change, err := range s.client.Watch(t.Context(), "") {
		s.must(err)
		if seen = append(seen, string(change.Kind)+" "+change.Key); change.Kind == client.DataDelete {
			break
		} else if change.Kind == client.DataSync {
			_, err = s.store.Put(1, "k", []byte{0, 0xff})
		} else {
			value, getErr := s.client.Get(t.Context(), "k")
			list, listErr := s.client.List(t.Context())
			if s.must(errors.Join(getErr, listErr)); string(value) != "\x00\xff" || len(list) != 1 || list[0].Size != 2 {
				t.Errorf("got %q and %v", value, list)
			}
			_, err = s.store.Delete(1, "k")
		}
		s.must(err)
		s.appoint(1)
	}
	if _, err := s.client.Get(t.Context(), "k"); !errors.Is(err, client.ErrNotFound) || !slices.Equal(seen, []string{"sync ", "put k", "delete k"}) {
		t.Errorf("saw %q; then got %v", seen, err)
	}
}

func TestReload(t *testing.T) {
	s := newSite(t)
	s.await("follower a/1", s.status)
	s.configure("colour: blue")
	if _, err := s.client.Reload(t.Context()); !errors.Is(err, client.ErrBadRequest) || !strings.Contains(err.Error(), "colour") {
		t.Errorf("a faulty file: %v", err)
	}
	s.configure("log: {format: json}")
	if done, err := s.client.Reload(t.Context()); err != nil || !slices.Equal(done.NeedsRestart, []string{"log.format"}) {
		t.Errorf("got %+v, %v", done, err)
	}
	s.must(os.WriteFile(s.path("node.key"), []byte(keys.NodeKeyFor(keys.Generate(), "test").Line()), 0o600))
	s.must(syscall.Kill(os.Getpid(), syscall.SIGHUP))
	s.await("No supervisor answers", s.status)
	s.notified("STATUS=out of touch with a")
}
