package peers

import (
	"log/slog"
	"math"
	"math/rand/v2"
	"net"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/cluster/keys"
	"github.com/regent/regent/internal/cluster/wire"
	"github.com/regent/regent/internal/testing/lab"
	"github.com/regent/regent/veto"
)

var (
	codec    = wire.NewCodec("test", keys.Ring{{1}})
	longName = strings.Repeat("n", 63)
	sources  = []netip.Addr{netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("198.51.100.1")}
)

// largest returns a heartbeat of nine members with everything at its limit.
func largest(stamp time.Duration) *wire.Message {
	m := beat(stamp)
	m.Wants = slices.Repeat([]string{longName}, 8)
	m.Beat.Echoes = slices.Repeat([]election.Echo{{Node: longName, Stamp: math.MaxInt64}}, 8)
	m.Beat.Fitness.Up = slices.Repeat([]uint32{math.MaxUint32}, 128)
	m.Beat.Offer = &election.Offer{Record: election.Record{Candidates: slices.Repeat([]election.Candidate{{Name: longName}}, 8)}}
	entry := veto.Entry{Name: longName, By: longName, On: longName, Reason: strings.Repeat("r", 1024)}
	m.Beat.Settings = &election.Snapshot{Vetoes: veto.Snapshot{Entries: slices.Repeat([]veto.Entry{entry}, 32)}}
	return m
}

func split(t *testing.T, m *wire.Message) (parts []*wire.Part) {
	sealed, err := codec.Seal(m)
	lab.Must(t, err)
	datagrams, err := codec.Split(sealed)
	lab.Must(t, err)
	for _, datagram := range datagrams {
		opened, err := codec.Open(datagram)
		lab.Must(t, err)
		parts = append(parts, opened.Part)
	}
	return parts
}

// receiver returns a transport without sockets that has two paths from a.
func receiver() (*Transport, *[]Delivery) {
	r, shared := &Transport{log: slog.New(slog.DiscardHandler)}, new(peer)
	r.SetCodec(codec)
	for _, source := range sources {
		r.paths = append(r.paths, &path{peer: "a", shared: shared, remote: netip.AddrPortFrom(source, 1)})
	}
	return r, &r.in.got
}

func TestPartsMayComeInAnyOrderOverAnyPathAndAgain(t *testing.T) {
	r, got := receiver()
	parts := slices.Repeat(split(t, largest(1)), 3)
	for i, at := range rand.Perm(len(parts)) {
		r.receivePart(parts[at], sources[i%2])
	}
	if len(*got) != 1 || !reflect.DeepEqual((*got)[0].Message, largest(1)) || r.Dropped(wire.Replayed) != 0 {
		t.Fatalf("%d deliveries and %d replays", len(*got), r.Dropped(wire.Replayed))
	}
	for _, p := range r.Paths() {
		if p.Heard.IsZero() {
			t.Errorf("the path from %s does not count as heard", p.Address)
		}
	}
}

func TestUnfinishedMessagesAreBoundedAndOldPartsAreAReplay(t *testing.T) {
	r, got := receiver()
	old := split(t, largest(1))
	for round := range 2 {
		for _, part := range old {
			r.receivePart(part, sources[0])
		}
		for id := range uint64(10 * maxSplit) {
			r.receivePart(&wire.Part{ID: id, Count: 2, Data: []byte{1}}, sources[0])
		}
		if len(r.split) != maxSplit || len(*got) != 1 || r.Dropped(wire.Replayed) != uint64(round) {
			t.Fatalf("round %d: %d kept, %d deliveries, %d replays", round, len(r.split), len(*got), r.Dropped(wire.Replayed))
		}
	}
}

func TestSplitMessagesAreLostNoMoreOftenThanOthers(t *testing.T) {
	const tries, loss = 200, 0.2
	random := rand.New(rand.NewPCG(1, 2))
	for _, size := range []int{1300, 5000, 28_000, 140_000} {
		r, got := receiver()
		parts := split(t, &wire.Message{Profile: &wire.Profile{From: strings.Repeat("x", size)}})
		for id := range uint64(tries) {
			for _, part := range slices.Repeat(parts, wire.Copies(len(parts))) {
				if part.ID = id; random.Float64() >= loss {
					r.receivePart(part, sources[0])
				}
			}
		}
		if len(*got) < tries*3/4 {
			t.Errorf("%d of %d messages of %d bytes arrived", len(*got), tries, size)
		}
	}
}

func TestOvertakenSettingsComeWithTheNextHeartbeat(t *testing.T) {
	for next, want := range map[time.Duration]bool{3: true, time.Minute: false} {
		r, got := receiver()
		r.route(beat(2), sources[0], false)
		for _, part := range split(t, largest(1)) {
			r.receivePart(part, sources[0])
		}
		r.route(beat(next), sources[0], false)
		if len(*got) != 2 || ((*got)[1].Beat.Settings != nil) != want || r.Dropped(wire.Replayed) != 0 {
			t.Errorf("after %s: %d deliveries and %d replays; want settings: %t", next, len(*got), r.Dropped(wire.Replayed), want)
		}
	}
}

func TestOnlyAPeerOfTheFirstReleaseGetsLargeDatagrams(t *testing.T) {
	a, b := pair(t)
	b.stop()
	var tap *net.UDPConn
	lab.Must(t, b.space.Do(func() (err error) {
		tap, err = net.ListenUDP("udp4", &net.UDPAddr{Port: 7577})
		return err
	}))
	defer func() { _ = tap.Close() }()
	buffer, stamp := make([]byte, wire.MaxSize), time.Duration(0)
	for _, peerIs := range []string{"unknown", "old", "new"} {
		if stamp++; peerIs != "unknown" {
			m := beat(stamp)
			m.Beat.From, m.Reassembles = "b", peerIs == "new"
			sealed, err := codec.Seal(m)
			lab.Must(t, err)
			_, err = tap.WriteToUDPAddrPort(sealed, netip.AddrPortFrom(sources[0], 7577))
			lab.Must(t, err)
			<-a.got
		}
		large := largest(stamp)
		large.Beat.Settings = nil // what is left fits any receive buffer
		lab.Must(t, a.Send(large))
		lab.Must(t, tap.SetReadDeadline(time.Now().Add(lab.Patience)))
		assemblies := map[uint64]*wire.Assembly{}
		var m *wire.Message
		for m == nil || m.Beat == nil || m.Beat.Stamp != stamp {
			n, err := tap.Read(buffer)
			lab.Must(t, err)
			if n > 1280-48 && peerIs != "old" {
				t.Fatalf("a peer that is %s got a datagram of %d bytes", peerIs, n)
			}
			m, err = codec.Open(buffer[:n])
			lab.Must(t, err)
			if m.Part == nil || peerIs == "old" {
				continue
			}
			if assemblies[m.Part.ID] == nil {
				assemblies[m.Part.ID] = new(wire.Assembly)
			}
			if sealed := assemblies[m.Part.ID].Add(m.Part); sealed != nil {
				m, err = codec.Open(sealed)
				lab.Must(t, err)
			}
		}
	}
}
