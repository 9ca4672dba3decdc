package peers

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/cluster/keys"
	"github.com/regent/regent/internal/cluster/wire"
	"github.com/regent/regent/internal/config"
	"github.com/regent/regent/internal/sys/alarm"
	"github.com/regent/regent/internal/testing/lab"
)

func TestMain(m *testing.M) { lab.Main(m) }

var errSilent = errors.New("it has not arrived")

type end struct {
	*Transport
	space *lab.Namespace
	got   chan Delivery
	stop  func() // closes it
}

func member(name string, addresses ...string) config.Member {
	m := config.Member{Name: name}
	for _, address := range addresses {
		m.Addresses = append(m.Addresses, netip.MustParseAddr(address))
	}
	return m
}

// pair has an IPv4 path and a link-local IPv6 one.
func pair(t *testing.T) (a, b *end) {
	members := []config.Member{member("a", "192.0.2.1", "fe80::1%eth1"), member("b", "192.0.2.2", "fe80::2%eth1")}
	ends := []*end{{space: lab.TestNamespace(t)}, {space: lab.TestNamespace(t)}}
	lab.Must(t, ends[0].space.Veth("eth0", ends[1].space, "eth0"))
	lab.Must(t, ends[0].space.Veth("eth1", ends[1].space, "eth1"))
	for i, e := range ends {
		lab.Must(t, e.space.AddAddress("eth0", members[i].Addresses[0].String()+"/24"))
		lab.Must(t, e.space.AddAddress("eth1", members[i].Addresses[1].WithZone("").String()+"/64"))
		e.got = make(chan Delivery, 1<<16)
		lab.Must(t, e.space.Do(func() (err error) {
			e.Transport, err = Listen(Config{
				Self: members[i], Members: members, Port: 7577, Codec: wire.NewCodec("test", keys.Ring{{1}}),
				Logger: slog.New(slog.DiscardHandler),
			})
			return err
		}))
		e.listen(t)
	}
	return ends[0], ends[1]
}

// listen passes on what comes, as the agent's loop does, until stop or the end of the test.
func (e *end) listen(t *testing.T) {
	clock, err := alarm.New()
	lab.Must(t, err)
	lab.Must(t, clock.Watch(e.FD()))
	ctx, cancel := context.WithCancel(t.Context())
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		for ctx.Err() == nil {
			clock.Sleep(time.Now().Add(time.Hour))
			for _, d := range e.Receive() {
				e.got <- d
			}
		}
	}()
	e.stop = sync.OnceFunc(func() {
		cancel()
		clock.Ring()
		<-ended
		e.Close()
		lab.Must(t, clock.Close())
	})
	t.Cleanup(e.stop)
}

func beat(stamp time.Duration) *wire.Message {
	return &wire.Message{Beat: &election.Beat{From: "a", Life: 1, Stamp: stamp, Timeout: time.Second}}
}

func TestEachPathIsHeardOnItsOwn(t *testing.T) {
	a, b := pair(t)
	stamp := time.Duration(0)
	heardSince := func(since time.Time, path int) func() error {
		return func() error {
			stamp++
			lab.Must(t, a.Send(beat(stamp)))
			if !b.Paths()[path].Heard.After(since) {
				return errSilent
			}
			return nil
		}
	}
	lab.Must(t, lab.Wait("the datagram", heardSince(time.Time{}, 0)))
	lab.Must(t, lab.Wait("the datagram", heardSince(time.Time{}, 1)))
	lab.Must(t, a.space.SetDown("eth0"))
	lab.Must(t, lab.Wait("the datagram", heardSince(time.Now(), 1)))
	if d := <-b.got; !d.OnPath || b.Dropped(wire.Replayed) != 0 {
		t.Errorf("on a path: %t; %d copies counted as replays", d.OnPath, b.Dropped(wire.Replayed))
	}
}

func TestWhatCannotBeUsedIsCounted(t *testing.T) {
	a, b := pair(t)
	good, _, err := a.Prepare(beat(1))
	lab.Must(t, err)
	forged, err := wire.NewCodec("test", keys.Ring{{2}}).Seal(beat(2))
	lab.Must(t, err)
	var conn net.Conn
	lab.Must(t, a.space.Do(func() (err error) {
		conn, err = net.Dial("udp", "192.0.2.2:7577")
		return err
	}))
	defer func() { _ = conn.Close() }()
	lab.Must(t, lab.Wait("the datagram", func() error {
		for _, packet := range [][]byte{good, []byte("hello"), forged} {
			_, err := conn.Write(packet)
			lab.Must(t, err)
		}
		if b.Dropped(wire.Replayed) == 0 || b.Dropped(wire.Malformed) == 0 || !strings.Contains(strings.Join(b.Problems(), ""), "same cluster key") {
			return errSilent
		}
		return nil
	}))
	if len(b.got) != 1 {
		t.Errorf("%d messages were delivered, want the first alone", len(b.got))
	}
}

func TestReturningPeerDiscreditsNoPath(t *testing.T) {
	const timeout = time.Second
	first, second := &path{peer: "a"}, &path{peer: "a"}
	first.carried(beat(1).Beat)
	second.carried(beat(1).Beat)
	past := time.Now().Add(-10 * timeout)
	first.since, first.heard, second.since, second.heard = past, past, past, past
	first.carried(beat(2).Beat)
	if first.state().Outlasts(second.state(), timeout) {
		t.Error("the first beat after a silence counts against the other path")
	}
	first.since = first.since.Add(-timeout)
	if !first.state().Outlasts(second.state(), timeout) {
		t.Error("a timeout of beats on one path does not count against the other")
	}
}

func TestStrangersCopiesAreNoReplays(t *testing.T) {
	_, b := pair(t)
	m := beat(1)
	m.Beat.From = "w"
	b.route(m, netip.MustParseAddr("192.0.2.9"), false)
	b.route(m, netip.MustParseAddr("198.51.100.9"), true)
	if unknown, replayed := b.Dropped(wire.UnknownSender), b.Dropped(wire.Replayed); unknown != 2 || replayed != 0 {
		t.Errorf("%d count as from an unknown sender, and %d as replayed", unknown, replayed)
	}
}

func TestAFloodIsTakenInTurnsAndItsOverflowCounted(t *testing.T) {
	self, peer := member("a", "127.0.0.1"), member("b", "127.0.0.1")
	var r *Transport
	var log strings.Builder
	lab.Must(t, lab.TestNamespace(t).Do(func() (err error) {
		r, err = Listen(Config{Self: self, Members: []config.Member{self, peer}, Port: 7577, Codec: codec, Logger: slog.New(slog.NewTextHandler(&log, nil))})
		return err
	}))
	defer r.Close()
	const flood = 20000
	for range flood {
		r.paths[0].send([]byte("noise"))
	}
	if r.Receive(); r.Dropped(wire.Malformed) == 0 || r.Dropped(wire.Malformed) > receiveLimit {
		t.Errorf("one turn took %d datagrams", r.Dropped(wire.Malformed))
	}
	lab.Eventually(t, "each datagram to be counted", func() bool {
		r.Receive()
		return r.Dropped(wire.Malformed)+r.Dropped(wire.Overflow) == flood
	})
	if r.Dropped(wire.Overflow) == 0 || strings.Count(log.String(), "127.0.0.1: overflow") != 1 {
		t.Errorf("%d overflowed, and the log has:\n%s", r.Dropped(wire.Overflow), &log)
	}
}
