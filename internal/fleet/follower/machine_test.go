package follower

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/regent/regent/internal/cluster/keys"
	"github.com/regent/regent/internal/fleet/protocol"
)

// bench drives a machine by hand, as the supervisors a and b would.
type bench struct {
	*testing.T
	machine
	now       time.Time
	authority protocol.Authority
	server    protocol.Identity
	session   protocol.Session
	notices   uint64
}

func newIdentity(t *testing.T) protocol.Identity {
	identity, err := protocol.NewIdentity()
	if err != nil {
		t.Fatal(err)
	}
	return identity
}

// newBench returns a node that has sessions with both, and follows a in epoch 5.
func newBench(t *testing.T) *bench {
	b := &bench{T: t, now: time.Unix(1000, 0), authority: protocol.Authorities(keys.Ring{{1}}, "test")[0], server: newIdentity(t)}
	b.machine = machine{name: "n", keys: []keys.NodeKey{b.authority.Node}, identity: newIdentity(t)}
	for i, name := range []string{"a", "b"} {
		b.supervisors = append(b.supervisors, newSupervisor(name, []netip.AddrPort{netip.AddrPortFrom(netip.IPv6Loopback(), uint16(i+1))}))
	}
	var err error
	if b.session, err = b.server.Session(b.identity.Public); err != nil {
		t.Fatal(err)
	}
	b.advance(b.now)
	for _, sv := range b.supervisors {
		offer := b.notice(sv.name, "a", 5)
		offer.Offer = &b.server.Public
		if !b.deliver(offer.Sign(b.authority, b.identity.Public)) {
			t.Fatal("the offer was dropped")
		}
	}
	return b
}

func (b *bench) notice(from, active string, epoch uint64) protocol.Notice {
	b.notices++
	return protocol.Notice{Supervisor: from, Seq: b.notices, Echo: b.seq, View: protocol.View{Active: active, Epoch: epoch}}
}

func (b *bench) deliver(datagram []byte) bool {
	e, err := protocol.OpenNotice(datagram)
	if err != nil {
		b.Fatal(err)
	}
	sv, _ := b.admit(e)
	if sv != nil {
		b.hear(sv, e.Notice, sv.addresses[0])
	}
	return sv != nil
}

// run lets time pass in which only b answers, and returns when a got heartbeats.
func (b *bench) run(d time.Duration) (toA []time.Time) {
	for end := b.now.Add(d); b.now.Before(end); b.now = b.now.Add(time.Millisecond) {
		heartbeats, _ := b.advance(b.now)
		for _, out := range heartbeats {
			if out.to == b.supervisors[0].addresses[0] {
				toA = append(toA, b.now)
			} else {
				b.deliver(b.notice("b", "a", 5).Seal(b.session))
			}
		}
	}
	return toA
}

func TestWhatANodeKeyCanMakeIsNotObeyed(t *testing.T) {
	b := newBench(t)
	b.run(time.Second)
	claim := b.notice("b", "b", 99)
	offer := claim
	offer.Echo, offer.Offer = b.seq+1, new(newIdentity(t).Public)
	ownSession, err := b.server.Session(newIdentity(t).Public)
	if err != nil {
		t.Fatal(err)
	}
	for what, datagram := range map[string][]byte{
		"sealed with the nodes' secret":      claim.Seal(protocol.Session(b.authority.Node.Secret)),
		"sealed with another node's session": claim.Seal(ownSession),
		"signed for another node":            offer.Sign(b.authority, newIdentity(t).Public),
		"signed by another key":              offer.Sign(protocol.Authorities(keys.Ring{b.authority.Node.Secret}, "test")[0], b.identity.Public),
		"from an unknown supervisor":         b.notice("c", "c", 99).Seal(b.session),
	} {
		if b.deliver(datagram) || b.following.Epoch != 5 {
			t.Errorf("a notice %s was taken", what)
		}
	}
	b.supervisor("b").offer, b.supervisor("b").session = protocol.PublicKey{}, protocol.Session{}
	if b.deliver(claim.Seal(protocol.Session{})) {
		t.Error("a notice was taken without a session")
	}
}

func TestRepeatedNoticesAreDropped(t *testing.T) {
	b := newBench(t)
	b.run(time.Second)
	offer := b.notice("a", "a", 5)
	offer.Offer = &b.server.Public
	for _, datagram := range [][]byte{offer.Sign(b.authority, b.identity.Public), b.notice("a", "a", 5).Seal(b.session)} {
		if !b.deliver(datagram) || b.deliver(datagram) {
			t.Error("a notice must be taken exactly once")
		}
	}
}

func TestWhoseWordCounts(t *testing.T) {
	for _, test := range []struct {
		name, from, active string
		epoch              uint64
		lostActive         bool
		want               Following
	}{
		{"an older epoch", "b", "b", 4, true, Following{"a", 5}},
		{"a newer epoch from anyone", "a", "b", 6, false, Following{"b", 6}},
		{"nobody active", "a", "", 6, false, Following{"a", 5}},
		{"a rival in the same epoch", "b", "b", 5, false, Following{"a", 5}},
		{"a rival once the active is lost", "b", "b", 5, true, Following{"b", 5}},
		{"the active gives way", "a", "b", 5, false, Following{"b", 5}},
	} {
		b := newBench(t)
		if test.lostActive {
			b.run(time.Second)
		}
		if b.deliver(b.notice(test.from, test.active, test.epoch).Seal(b.session)); b.following != test.want {
			t.Errorf("%s: follows %v", test.name, b.following)
		}
	}
}

func TestSilenceIsRetriedThenBackedOff(t *testing.T) {
	b := newBench(t)
	if tries := b.run(protocol.AnswerTimeout); len(tries) != 4 || b.activeLost() {
		t.Errorf("%d tries; turned %t", len(tries), b.activeLost())
	}
	if b.run(protocol.RetryInterval); !b.activeLost() {
		t.Error("the node has not turned")
	}
	b.run(10 * time.Second)
	tries, pauses := b.run(time.Minute), map[time.Duration]bool{}
	for i := 1; i < len(tries); i++ {
		pause := tries[i].Sub(tries[i-1])
		if pauses[pause] = true; pause < protocol.ActiveInterval || pause > protocol.MaxBackoff+time.Millisecond {
			t.Errorf("a pause of %s", pause)
		}
	}
	if len(pauses) < 10 {
		t.Errorf("only %d different pauses", len(pauses))
	}
}

func TestOwnStallIsNotTheActivesSilence(t *testing.T) {
	b := newBench(t)
	b.run(2 * minGap)
	if b.advance(b.now.Add(time.Minute)); b.activeLost() {
		t.Error("the node has turned after one unanswered beat")
	}
}

func TestPokesAloneAreNoContact(t *testing.T) {
	b := newBench(t)
	var heartbeats int
	for range 200 {
		poke := b.notice("a", "a", 5)
		poke.Poke = true
		b.deliver(poke.Seal(b.session))
		heartbeats += len(b.run(5 * time.Millisecond))
	}
	if !b.activeLost() || heartbeats > protocol.MaxRate {
		t.Errorf("turned %t after %d beats in a second", b.activeLost(), heartbeats)
	}
}

// Supervisors of the first release read Lost, and later ones Misses.
func TestLostActiveIsNamedBothWaysOnlyAfterTheTimeout(t *testing.T) {
	b := newBench(t)
	for _, want := range []string{"", "a"} {
		b.run(protocol.AnswerTimeout * 3 / 4)
		got := b.heartbeat(b.now, b.supervisor("b"))[0].heartbeat
		if got.Lost != want || strings.Join(got.Misses, ",") != want {
			t.Errorf("lost %q and misses %v, want %q", got.Lost, got.Misses, want)
		}
	}
}
