package fleet_test

import (
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/cluster/keys"
	"github.com/regent/regent/internal/config"
	"github.com/regent/regent/internal/data/documents"
	"github.com/regent/regent/internal/fleet"
	"github.com/regent/regent/internal/fleet/follower"
	"github.com/regent/regent/internal/fleet/protocol"
)

const (
	clusterName = "test"
	waitLimit   = time.Minute
)

// cluster is the supervisors a and b, each on a loopback address of its own.
type cluster struct {
	t       testing.TB
	key     keys.Key
	port    uint16
	members []config.Member
}

func newCluster(t testing.TB) *cluster {
	// The port is below the range that the kernel hands out.
	c := &cluster{t: t, key: keys.Generate(), port: 20000 + rand.N[uint16](10000)}
	subnet := [2]byte{1 + rand.N[byte](250), rand.N[byte](250)}
	for i, name := range []string{"a", "b"} {
		address := netip.AddrFrom4([4]byte{127, subnet[0], subnet[1], byte(i + 1)})
		c.members = append(c.members, config.Member{Name: name, Addresses: []netip.Addr{address}})
	}
	return c
}

func (c *cluster) nodeKey() keys.NodeKey { return keys.NodeKeyFor(c.key, clusterName) }

func (c *cluster) address(name string) netip.AddrPort {
	i := slices.IndexFunc(c.members, func(m config.Member) bool { return m.Name == name })
	return protocol.Addresses(c.members[i].Addresses, c.port)[0]
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// await waits until got returns want.
func await[T comparable](t testing.TB, what string, want T, got func() T) {
	t.Helper()
	for start := time.Now(); got() != want; time.Sleep(5 * time.Millisecond) {
		if time.Since(start) > waitLimit {
			t.Fatalf("%s: got %v, want %v", what, got(), want)
		}
	}
}

// background runs a part with its store until the returned stop or the test's end.
func background(t testing.TB, store *documents.Store, run func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { run(ctx) })
	stop = sync.OnceFunc(func() {
		cancel()
		running.Wait()
		must(t, store.Close())
	})
	t.Cleanup(stop)
	return stop
}

type supervisor struct {
	*fleet.Server
	store       *documents.Store
	dir         string
	stop        func()
	changes     atomic.Int64
	unreachable atomic.Value // the supervisor last called unreachable
	reports     atomic.Int64
}

func (c *cluster) config(name, dir string) fleet.Config {
	return fleet.Config{
		Cluster: clusterName, Self: name, Supervisors: c.members, Port: c.port, Bind: c.address(name).Addr(),
		Keys: keys.Ring{c.key}, StateDir: dir,
	}
}

func (c *cluster) supervisor(name string) *supervisor { return c.start(c.config(name, c.t.TempDir())) }

func (c *cluster) start(cfg fleet.Config) *supervisor {
	s := &supervisor{dir: cfg.StateDir}
	var err error
	s.store, err = documents.Open(s.dir)
	must(c.t, err)
	cfg.Store, cfg.OnChange = s.store, func() { s.changes.Add(1) }
	cfg.OnUnreachable = func(supervisor string) {
		s.unreachable.Store(supervisor)
		s.reports.Add(1)
	}
	s.Server, err = fleet.Listen(cfg)
	must(c.t, err)
	s.stop = background(c.t, s.store, func(ctx context.Context) { _ = s.Run(ctx) })
	return s
}

func appoint(active string, epoch uint64, told ...*supervisor) {
	for _, s := range told {
		s.SetView(fleet.View{Active: active, Epoch: epoch, Data: s.store.Summary()})
	}
}

func (s *supervisor) reach() string {
	heard, known, missing := s.Reach()
	return fmt.Sprintf("%d/%d %v", heard, known, missing)
}

func (s *supervisor) states() string { return states(s.Nodes()) }

func (s *supervisor) dropped(reason string) uint64 { return count(s.Dropped(), reason) }

func count(counts []client.DropCount, reason string) uint64 {
	return counts[slices.IndexFunc(counts, func(c client.DropCount) bool { return c.Reason == reason })].Count
}

func states(nodes []client.Node) string {
	var words []string
	for _, n := range nodes {
		words = append(words, n.Name+":"+string(n.State))
	}
	return strings.Join(words, " ")
}

func mentions(problems []string, text string) bool {
	return strings.Contains(strings.Join(problems, "\n"), text)
}

type node struct {
	*follower.Follower
	store *documents.Store
	dir   string
	stop  func()
}

func (c *cluster) node(name string) *node { return c.nodeIn(name, c.t.TempDir(), nil) }

func (c *cluster) nodeIn(name, dir string, onChange func()) *node {
	n := &node{dir: dir}
	var err error
	n.store, err = documents.Open(dir)
	must(c.t, err)
	n.Follower, err = follower.New(follower.Config{
		Cluster: clusterName, Name: name, Supervisors: c.members, Port: c.port, Keys: []keys.NodeKey{c.nodeKey()},
		StateDir: dir, Store: n.store, Logger: slog.New(slog.DiscardHandler), OnChange: onChange,
	})
	must(c.t, err)
	n.stop = background(c.t, n.store, func(ctx context.Context) { n.Run(ctx, func() {}) })
	return n
}

func (n *node) following() string {
	f, _ := n.Following()
	return fmt.Sprintf("%s/%d", f.Active, f.Epoch)
}

func (n *node) states() string { return states(n.Nodes()) }

func (n *node) complains(text string) func() bool {
	return func() bool { return mentions(n.Status().Problems, text) }
}

// puppet speaks the nodes' protocol to supervisor a, a datagram at a time.
type puppet struct {
	*cluster
	conn      *net.UDPConn
	heartbeat protocol.Heartbeat
}

func (c *cluster) puppet(name string, incarnation uint64) *puppet {
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(c.address("a")))
	must(c.t, err)
	c.t.Cleanup(func() { _ = conn.Close() })
	identity, err := protocol.NewIdentity()
	must(c.t, err)
	return &puppet{c, conn, protocol.Heartbeat{Node: name, Incarnation: incarnation, Key: identity.Public, Hears: []string{"a"}}}
}

func (p *puppet) send(datagram []byte) {
	_, err := p.conn.Write(datagram)
	must(p.t, err)
}

func (p *puppet) next() []byte {
	p.heartbeat.Seq++
	return p.heartbeat.Seal(p.nodeKey())
}

// await returns the first notice that fits, or false after limit.
func (p *puppet) await(limit time.Duration, fits func(protocol.Notice) bool) (protocol.Notice, bool) {
	must(p.t, p.conn.SetReadDeadline(time.Now().Add(limit)))
	buffer := make([]byte, protocol.MaxDatagram)
	for {
		n, err := p.conn.Read(buffer)
		if err != nil {
			return protocol.Notice{}, false
		}
		e, err := protocol.OpenNotice(buffer[:n])
		must(p.t, err)
		if fits(e.Notice) {
			return e.Notice, true
		}
	}
}

// ask sends heartbeats until one is answered, and takes up an offer in the answer.
func (p *puppet) ask() protocol.Notice {
	first := p.heartbeat.Seq + 1
	for start := time.Now(); time.Since(start) < waitLimit; {
		p.send(p.next())
		if notice, ok := p.await(time.Second, func(n protocol.Notice) bool { return n.Echo >= first && !n.Poke }); ok {
			if notice.Offer != nil {
				p.heartbeat.Offer = *notice.Offer
			}
			return notice
		}
	}
	p.t.Fatal("the supervisor does not answer")
	return protocol.Notice{}
}

func (p *puppet) register() protocol.Notice {
	p.ask()
	return p.ask()
}
