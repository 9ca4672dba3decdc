package follower

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/cenkalti/backoff/v5"

	"github.com/regent/regent/internal/cluster/keys"
	"github.com/regent/regent/internal/fleet/protocol"
)

// minGap between two heartbeats to one supervisor keeps a node under protocol.MaxRate.
const minGap = 25 * time.Millisecond

// contact says whether a supervisor answers this node.
type contact uint8

const (
	untried contact = iota
	heard
	lost
)

// supervisor is what the node knows of one supervisor.
type supervisor struct {
	name      string
	addresses []netip.AddrPort
	path      netip.AddrPort // the address that answered last
	contact   contact
	view      protocol.View
	refusal   protocol.Refusal

	offer   protocol.PublicKey // zero without a session
	session protocol.Session
	ack     uint64 // the highest Seq of the session's notices
	echo    uint64 // the highest Echo of any

	asked    uint64        // the Seq of the first unanswered heartbeat, or zero
	waited   time.Duration // for an answer to it
	sent     time.Time
	promised time.Duration // the interval that the last heartbeat named
	due      time.Time
	retry    *backoff.ExponentialBackOff
}

func newSupervisor(name string, addresses []netip.AddrPort) *supervisor {
	return &supervisor{name: name, addresses: addresses, retry: newBackOff(2*protocol.RetryInterval, protocol.MaxBackoff)}
}

// hurry has the next heartbeat sent as soon as it may be.
func (sv *supervisor) hurry() { sv.due = sv.sent.Add(minGap) }

// Following is whom a node obeys.
type Following struct {
	Active string `json:"active"`
	Epoch  uint64 `json:"epoch"`
}

// machine makes every decision of a node. It has no clock, socket or lock.
type machine struct {
	name        string
	keys        []keys.NodeKey
	identity    protocol.Identity
	incarnation uint64
	seq         uint64
	supervisors []*supervisor

	following Following
	// confirmed says that a supervisor has named the active since this start.
	confirmed bool
	roster    protocol.Roster
	digest    protocol.Digest
	// wanted is the digest of the active's roster, as last heard.
	wanted protocol.Digest
}

// outgoing is a heartbeat and where it goes.
type outgoing struct {
	heartbeat protocol.Heartbeat
	to        netip.AddrPort
}

func (m *machine) supervisor(name string) *supervisor {
	if i := slices.IndexFunc(m.supervisors, func(sv *supervisor) bool { return sv.name == name }); i >= 0 {
		return m.supervisors[i]
	}
	return nil
}

// activeLost reports whether the node has lost its active.
func (m *machine) activeLost() bool {
	sv := m.supervisor(m.following.Active)
	return sv != nil && sv.contact == lost
}

// source returns the active if it is heard and still says that it is active in
// the epoch that the node follows, or nil.
func (m *machine) source() *supervisor {
	sv := m.supervisor(m.following.Active)
	if sv == nil || sv.contact != heard || (Following{sv.view.Active, sv.view.Epoch}) != m.following {
		return nil
	}
	return sv
}

// setContact tells all supervisors of a change at once. That also cuts short
// any backoff, so after an outage no supervisor regains its nodes long before
// another and wins an election by it.
func (m *machine) setContact(sv *supervisor, to contact) {
	if sv.contact == to {
		return
	}
	if sv.contact == lost {
		// The fault may have been this node's own, so the others get several
		// quick tries before anyone believes that they are missed.
		for _, other := range m.supervisors {
			if other != sv {
				other.retry.Reset()
			}
		}
	}
	sv.contact = to
	m.hurryAll()
}

func (m *machine) hurryAll() {
	for _, sv := range m.supervisors {
		sv.hurry()
	}
}

// advance returns the heartbeats that are due, and when to call it again.
func (m *machine) advance(now time.Time) (heartbeats []outgoing, next time.Time) {
	for _, sv := range m.supervisors {
		if sv.asked == 0 || now.Before(sv.due) {
			continue
		}
		// Counting no more than one interval a heartbeat keeps a stall of this node
		// from passing for the supervisor's silence.
		if sv.waited += min(now.Sub(sv.sent), protocol.RetryInterval); sv.waited >= protocol.AnswerTimeout {
			m.setContact(sv, lost)
		}
	}
	for _, sv := range m.supervisors {
		if !now.Before(sv.due) {
			heartbeats = append(heartbeats, m.heartbeat(now, sv)...)
		}
		if next.IsZero() || sv.due.Before(next) {
			next = sv.due
		}
	}
	return heartbeats, next
}

// heartbeat returns the next heartbeat to a supervisor: for the address that answered
// last, or for every address once a heartbeat has gone unanswered.
func (m *machine) heartbeat(now time.Time, sv *supervisor) []outgoing {
	b := protocol.Heartbeat{
		Node: m.name, Incarnation: m.incarnation, Key: m.identity.Public, Offer: sv.offer, Ack: sv.ack,
		Epoch: m.following.Epoch, Roster: m.digest,
	}
	if m.activeLost() {
		b.Lost = m.following.Active
	}
	for _, other := range m.supervisors {
		switch other.contact {
		case heard:
			b.Hears = append(b.Hears, other.name)
		case lost:
			b.Misses = append(b.Misses, other.name)
		}
	}
	// A supervisor may be waiting to hear that another is missed, to take over.
	b.Fast = sv.name == m.following.Active || len(b.Misses) > 0
	paths := sv.addresses
	if sv.asked == 0 {
		if sv.asked = m.seq + 1; sv.path.IsValid() {
			paths = []netip.AddrPort{sv.path}
		}
	}
	sv.sent, sv.promised, sv.due = now, b.Interval(), now.Add(protocol.RetryInterval)
	if sv.contact == lost {
		sv.due = now.Add(sv.retry.NextBackOff())
	}
	heartbeats := make([]outgoing, len(paths))
	for i, to := range paths {
		m.seq++
		b.Seq = m.seq
		heartbeats[i] = outgoing{b, to}
	}
	return heartbeats
}

// admit checks that a notice is genuine and new, and takes up its offer.
// It returns nil and the reason if the notice is to be dropped.
func (m *machine) admit(e protocol.Envelope) (*supervisor, protocol.Drop) {
	n, sv := e.Notice, m.supervisor(e.Notice.Supervisor)
	switch {
	case sv == nil:
		return nil, protocol.DropForged
	case e.Signed && n.Echo <= sv.echo:
		return nil, protocol.DropRepeated
	case e.Signed && !e.SignedFor(m.identity.Public, m.keys),
		!e.Signed && (sv.offer == protocol.PublicKey{} || !e.SealedWith(sv.session)):
		return nil, protocol.DropForged
	case e.Signed && *n.Offer != sv.offer:
		session, err := m.identity.Session(*n.Offer)
		if err != nil {
			return nil, protocol.DropMalformed
		}
		sv.offer, sv.session = *n.Offer, session
	case n.Seq <= sv.ack:
		return nil, protocol.DropRepeated
	}
	sv.ack, sv.echo = n.Seq, max(sv.echo, n.Echo)
	return sv, ""
}

// hear acts on a notice that admit has let through.
func (m *machine) hear(sv *supervisor, n protocol.Notice, from netip.AddrPort) {
	sv.view = n.View
	// A poke proves that we hear the supervisor, but not that it hears us.
	if !n.Poke && sv.asked != 0 && n.Echo >= sv.asked {
		m.answered(sv, n, from)
	}
	if n.Poke {
		sv.hurry()
	}
	m.obey(sv)
	if sv == m.source() && n.Roster != 0 {
		if m.wanted = n.Roster; m.digest != m.wanted && len(n.Changes) > 0 {
			if next := m.roster.Apply(n.Changes); next.Digest() == m.wanted {
				m.roster, m.digest = next, m.wanted
			}
		}
	}
}

func (m *machine) answered(sv *supervisor, n protocol.Notice, from netip.AddrPort) {
	sv.asked, sv.waited, sv.refusal = 0, 0, n.Refusal
	sv.path = netip.AddrPort{}
	if i := slices.IndexFunc(sv.addresses, func(a netip.AddrPort) bool { return sameAddress(a, from) }); i >= 0 {
		sv.path = sv.addresses[i]
	}
	switch {
	case n.Refusal != 0:
		sv.due = sv.sent.Add(sv.retry.NextBackOff())
		if n.Refusal == protocol.RefusedOutdated {
			m.incarnation = max(m.incarnation, n.Incarnation+1)
		}
	case n.Offer != nil:
		sv.hurry()
	default:
		sv.retry.Reset()
		// The jitter spreads out nodes that a handover has put in step.
		sv.due = sv.sent.Add(sv.promised - rand.N(sv.promised/10))
	}
	m.setContact(sv, heard)
}

func sameAddress(a, b netip.AddrPort) bool {
	return a.Addr().Unmap().WithZone("") == b.Addr().Unmap().WithZone("")
}

// obey follows the active that a supervisor names, unless the epoch is older.
// The two sides of a split can use the same epoch: then the node stays with the active that it
// has until that one is lost or gives way.
func (m *machine) obey(sv *supervisor) {
	said := Following{sv.view.Active, sv.view.Epoch}
	switch {
	case said.Active == "", said.Epoch < m.following.Epoch:
	case said == m.following:
		m.confirmed = true
	case said.Epoch > m.following.Epoch, m.following.Active == "", sv.name == m.following.Active, m.activeLost() && sv.name == said.Active:
		m.following, m.confirmed, m.wanted = said, true, 0
		m.hurryAll()
	}
}

// setKeys ends the sessions, which rest on signatures by the old keys.
func (m *machine) setKeys(ring []keys.NodeKey) {
	if slices.EqualFunc(ring, m.keys, keys.NodeKey.Equal) {
		return
	}
	m.keys = ring
	for _, sv := range m.supervisors {
		sv.offer = protocol.PublicKey{}
	}
}

// newBackOff returns jittered pauses that start near first and never pass longest.
func newBackOff(first, longest time.Duration) *backoff.ExponentialBackOff {
	b := backoff.NewExponentialBackOff()
	b.InitialInterval = first
	b.MaxInterval = time.Duration(float64(longest) / (1 + b.RandomizationFactor))
	return b
}
