package stream

import (
	"bytes"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/netip"
	"strings"
	"sync"
	"testing"

	"github.com/regent/regent/internal/cluster/keys"
	"github.com/regent/regent/internal/testing/lab"
)

func member(name string, addresses ...string) Member {
	m := Member{Name: name}
	for _, text := range addresses {
		m.Addresses = append(m.Addresses, netip.MustParseAddr(text))
	}
	return m
}

// run starts a member that listens on its last address only.
func run(t *testing.T, cfg Config) *Mux {
	t.Helper()
	for _, m := range cfg.Members {
		if m.Name == cfg.Self {
			cfg.Bind = m.Addresses[len(m.Addresses)-1]
		}
	}
	mux, err := Listen(cfg)
	lab.Must(t, err)
	done := make(chan error)
	go func() { done <- mux.Run(t.Context()) }()
	t.Cleanup(func() { lab.Must(t, <-done) })
	return mux
}

// pair starts a, and b with its settings changed. Their first path is dead.
func pair(t *testing.T, key keys.Key, change func(b *Config)) (a, b *Mux) {
	t.Helper()
	cfg := Config{
		Cluster: "edge-1", Self: "a", Keys: keys.Ring{key},
		Members: []Member{member("a", "127.77.0.1", "127.77.1.1"), member("b", "127.77.0.2", "127.77.1.2")},
	}
	a = run(t, cfg)
	cfg.Self, cfg.Port = "b", a.Port()
	if change != nil {
		change(&cfg)
	}
	return a, run(t, cfg)
}

func connect(t *testing.T, from, to *Mux, service Service) (dialed, accepted net.Conn) {
	t.Helper()
	listener := to.Listener(service)
	dialed, err := from.Dial(t.Context(), to.self, service)
	lab.Must(t, err)
	accepted, err = listener.Accept()
	lab.Must(t, err)
	return dialed, accepted
}

func carries(t *testing.T, from, to net.Conn) {
	t.Helper()
	_, err := io.WriteString(from, "ping")
	lab.Must(t, err)
	got := make([]byte, 4)
	if _, err := io.ReadFull(to, got); err != nil || string(got) != "ping" {
		t.Fatalf("read %q, %v", got, err)
	}
}

func TestStreamTakesTheLivePathAndKnowsItsPeer(t *testing.T) {
	a, b := pair(t, keys.Generate(), nil)
	quorumOut, quorumIn := connect(t, a, b, Quorum)
	out, in := connect(t, a, b, Documents)
	if Peer(out) != "b" || Peer(in) != "a" || !strings.HasPrefix(in.RemoteAddr().String(), "127.77.1.1:") {
		t.Errorf("from %q at %s to %q", Peer(in), in.RemoteAddr(), Peer(out))
	}
	if version := out.(*conn).ConnectionState().Version; version != tls.VersionTLS13 {
		t.Errorf("TLS version %x", version)
	}
	carries(t, quorumIn, quorumOut)

	sent, written := bytes.Repeat([]byte("document"), 1<<17), make(chan error)
	go func() {
		_, err := out.Write(sent)
		written <- errors.Join(err, out.Close())
	}()
	got, err := io.ReadAll(in)
	if err = errors.Join(err, <-written); err != nil || !bytes.Equal(got, sent) {
		t.Errorf("read %d of %d bytes, %v", len(got), len(sent), err)
	}
}

func TestStrangersAreRefusedBothWays(t *testing.T) {
	for name, test := range map[string]struct {
		change func(*Config)
		want   string
	}{
		"another key":     {func(b *Config) { b.Keys = keys.Ring{keys.Generate()} }, "key or cluster name differs"},
		"another cluster": {func(b *Config) { b.Cluster = "edge-2" }, "key or cluster name differs"},
		"a node's key": {
			func(b *Config) { b.Keys = keys.Ring{keys.NodeKeyFor(b.Keys[0], b.Cluster).Secret, b.Keys[0]} },
			"key or cluster name differs",
		},
		"another name": {
			func(b *Config) { b.Self, b.Members = "c", []Member{b.Members[0], {"c", b.Members[1].Addresses}} },
			`"c" answers there`,
		},
	} {
		t.Run(name, func(t *testing.T) {
			a, b := pair(t, keys.Generate(), test.change)
			a.Listener(Quorum)
			b.Listener(Quorum)
			if _, err := a.Dial(t.Context(), "b", Quorum); err == nil || !strings.Contains(err.Error(), test.want) {
				t.Errorf("dialing the stranger: %v", err)
			}
			if _, err := b.Dial(t.Context(), "a", Quorum); err == nil {
				t.Error("the stranger was let in")
			}
			lab.Eventually(t, "the refusal is counted", func() bool { return a.Refused() == 1 })
		})
	}
}

func TestRotationNeverPartsTheMembers(t *testing.T) {
	old, fresh := keys.Generate(), keys.Generate()
	a, b := pair(t, old, nil)
	firstOut, firstIn := connect(t, a, b, Quorum)
	step := func(ring ...keys.Key) {
		for _, m := range []*Mux{a, b} {
			m.SetKeys(ring)
			for _, ends := range [][2]*Mux{{a, b}, {b, a}} {
				out, in := connect(t, ends[0], ends[1], Quorum)
				carries(t, out, in)
			}
		}
	}
	step(old, fresh)
	step(fresh, old)
	carries(t, firstOut, firstIn)
	lateOut, lateIn := connect(t, a, b, Quorum)
	step(fresh)
	carries(t, lateOut, lateIn)
	if _, err := firstIn.Read(make([]byte, 1)); err == nil {
		t.Error("a connection outlives its key")
	}
	b.SetKeys(nil)
	connect(t, a, b, Quorum)
}

func TestServiceMustBeOffered(t *testing.T) {
	a, b := pair(t, keys.Generate(), nil)
	b.Listener(Quorum)
	lab.Must(t, b.Listener(Documents).Close())
	if _, err := a.Dial(t.Context(), "b", Documents); err == nil {
		t.Error("a closed service answers")
	}
	connect(t, a, b, Documents)
	if n := b.Refused(); n != 0 {
		t.Errorf("%d members counted as strangers", n)
	}
}

func TestSilentConnectionsKeepNoMemberOut(t *testing.T) {
	a, b := pair(t, keys.Generate(), nil)
	for range maxGreeting + 10 {
		silent, err := net.Dial("tcp", b.socket.Addr().String())
		lab.Must(t, err)
		defer discard(silent)
	}
	out, in := connect(t, a, b, Quorum)
	carries(t, out, in)
}

func TestCloseEndsWhatIsBlocked(t *testing.T) {
	a, b := pair(t, keys.Generate(), nil)
	out, in := connect(t, a, b, Quorum)
	var blocked sync.WaitGroup
	for _, c := range []net.Conn{out, in} {
		blocked.Go(func() {
			if _, err := c.Read(make([]byte, 1)); err == nil {
				t.Error("read from a closed member")
			}
		})
	}
	blocked.Go(func() {
		if _, err := b.Listener(Quorum).Accept(); !errors.Is(err, net.ErrClosed) {
			t.Errorf("accept: %v", err)
		}
	})
	lab.Must(t, b.Close())
	blocked.Wait()
}
