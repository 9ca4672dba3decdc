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

// minGap between two beats to one supervisor keeps a node under protocol.MaxRate.
const minGap = 25 * time.Millisecond

// contact is how the node stands with a supervisor.
type contact uint8

const (
	untried contact = iota
	heard
	lost
)

// link is the node's side of one supervisor.
type link struct {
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

	asked    uint64        // the Seq of the first unanswered beat, or zero
	waited   time.Duration // for an answer to it
	sent     time.Time
	promised time.Duration // the interval that the last beat named
	due      time.Time
	retry    *backoff.ExponentialBackOff
}

func newLink(name string, addresses []netip.AddrPort) *link {
	return &link{name: name, addresses: addresses, retry: newBackOff(2*protocol.RetryInterval, protocol.MaxBackoff)}
}

// hurry has the next beat sent as soon as it may be.
func (l *link) hurry() { l.due = l.sent.Add(minGap) }

// Following is whom a node obeys.
type Following struct {
	Active string `json:"active"`
	Epoch  uint64 `json:"epoch"`
}

// course makes every decision of a node. It has no clock, socket or lock.
type course struct {
	name       string
	keys       []keys.NodeKey
	identity   protocol.Identity
	generation uint64
	seq        uint64
	links      []*link

	following Following
	// confirmed says that a supervisor has named the active since this start.
	confirmed bool
	roster    protocol.Roster
	digest    protocol.Digest
	// wanted is the digest of the active's roster, as last heard.
	wanted protocol.Digest
}

// outgoing is a beat and where it goes.
type outgoing struct {
	beat protocol.Beat
	to   netip.AddrPort
}

func (c *course) link(name string) *link {
	if i := slices.IndexFunc(c.links, func(l *link) bool { return l.name == name }); i >= 0 {
		return c.links[i]
	}
	return nil
}

// turned reports whether the node has lost its active.
func (c *course) turned() bool {
	l := c.link(c.following.Active)
	return l != nil && l.contact == lost
}

// source returns the active if it is heard and stands by its epoch, or nil.
func (c *course) source() *link {
	l := c.link(c.following.Active)
	if l == nil || l.contact != heard || (Following{l.view.Active, l.view.Epoch}) != c.following {
		return nil
	}
	return l
}

// setContact tells all supervisors of a change at once. So one that is reached
// again does not wait out a backoff, and none regains its nodes long before another.
func (c *course) setContact(l *link, to contact) {
	if l.contact == to {
		return
	}
	if l.contact == lost {
		// The fault may have been this node's own, so the others get several
		// quick tries before anyone believes that they are missed.
		for _, other := range c.links {
			if other != l {
				other.retry.Reset()
			}
		}
	}
	l.contact = to
	c.hurryAll()
}

func (c *course) hurryAll() {
	for _, l := range c.links {
		l.hurry()
	}
}

// advance returns the beats that are due, and when to call it again.
func (c *course) advance(now time.Time) (beats []outgoing, next time.Time) {
	for _, l := range c.links {
		if l.asked == 0 || now.Before(l.due) {
			continue
		}
		// Counting no more than one interval a beat keeps a stall of this node
		// from passing for the supervisor's silence.
		if l.waited += min(now.Sub(l.sent), protocol.RetryInterval); l.waited >= protocol.Patience {
			c.setContact(l, lost)
		}
	}
	for _, l := range c.links {
		if !now.Before(l.due) {
			beats = append(beats, c.beat(now, l)...)
		}
		if next.IsZero() || l.due.Before(next) {
			next = l.due
		}
	}
	return beats, next
}

// beat takes the path that worked, and every path once a beat is unanswered.
func (c *course) beat(now time.Time, l *link) []outgoing {
	b := protocol.Beat{
		Node: c.name, Generation: c.generation, Key: c.identity.Public, Offer: l.offer, Ack: l.ack,
		Epoch: c.following.Epoch, Roster: c.digest,
	}
	if c.turned() {
		b.Lost = c.following.Active
	}
	for _, other := range c.links {
		switch other.contact {
		case heard:
			b.Hears = append(b.Hears, other.name)
		case lost:
			b.Misses = append(b.Misses, other.name)
		}
	}
	// A supervisor may be waiting to hear that another is missed, to take over.
	b.Fast = l.name == c.following.Active || len(b.Misses) > 0
	paths := l.addresses
	if l.asked == 0 {
		if l.asked = c.seq + 1; l.path.IsValid() {
			paths = []netip.AddrPort{l.path}
		}
	}
	l.sent, l.promised, l.due = now, b.Interval(), now.Add(protocol.RetryInterval)
	if l.contact == lost {
		l.due = now.Add(l.retry.NextBackOff())
	}
	beats := make([]outgoing, len(paths))
	for i, to := range paths {
		c.seq++
		b.Seq = c.seq
		beats[i] = outgoing{b, to}
	}
	return beats
}

// admit checks that a notice is genuine and new, and takes up its offer.
// It returns nil and the reason if the notice is to be dropped.
func (c *course) admit(e protocol.Envelope) (*link, protocol.Drop) {
	n, l := e.Notice, c.link(e.Notice.Supervisor)
	switch {
	case l == nil:
		return nil, protocol.DropForged
	case e.Signed && n.Echo <= l.echo:
		return nil, protocol.DropRepeated
	case e.Signed && !e.SignedFor(c.identity.Public, c.keys),
		!e.Signed && (l.offer == protocol.PublicKey{} || !e.SealedWith(l.session)):
		return nil, protocol.DropForged
	case e.Signed && *n.Offer != l.offer:
		session, err := c.identity.Session(*n.Offer)
		if err != nil {
			return nil, protocol.DropMalformed
		}
		l.offer, l.session = *n.Offer, session
	case n.Seq <= l.ack:
		return nil, protocol.DropRepeated
	}
	l.ack, l.echo = n.Seq, max(l.echo, n.Echo)
	return l, ""
}

// hear acts on a notice that admit has let through.
func (c *course) hear(l *link, n protocol.Notice, from netip.AddrPort) {
	l.view = n.View
	// A poke shows that the way here works, but not the way there.
	if !n.Poke && l.asked != 0 && n.Echo >= l.asked {
		c.answered(l, n, from)
	}
	if n.Poke {
		l.hurry()
	}
	c.obey(l)
	if l == c.source() && n.Roster != 0 {
		if c.wanted = n.Roster; c.digest != c.wanted && len(n.Changes) > 0 {
			if next := c.roster.Apply(n.Changes); next.Digest() == c.wanted {
				c.roster, c.digest = next, c.wanted
			}
		}
	}
}

func (c *course) answered(l *link, n protocol.Notice, from netip.AddrPort) {
	l.asked, l.waited, l.refusal = 0, 0, n.Refusal
	l.path = netip.AddrPort{}
	if i := slices.IndexFunc(l.addresses, func(a netip.AddrPort) bool { return sameAddress(a, from) }); i >= 0 {
		l.path = l.addresses[i]
	}
	switch {
	case n.Refusal != 0:
		l.due = l.sent.Add(l.retry.NextBackOff())
		if n.Refusal == protocol.RefusedOutdated {
			c.generation = max(c.generation, n.Generation+1)
		}
	case n.Offer != nil:
		l.hurry()
	default:
		l.retry.Reset()
		// The jitter spreads out nodes that a handover has put in step.
		l.due = l.sent.Add(l.promised - rand.N(l.promised/10))
	}
	c.setContact(l, heard)
}

func sameAddress(a, b netip.AddrPort) bool {
	return a.Addr().Unmap().WithZone("") == b.Addr().Unmap().WithZone("")
}

// obey follows a supervisor's word unless its epoch is older. The two sides of
// a split can use the same epoch: then the node stays with the active that it
// has until that one is lost or gives way.
func (c *course) obey(l *link) {
	said := Following{l.view.Active, l.view.Epoch}
	switch {
	case said.Active == "", said.Epoch < c.following.Epoch:
	case said == c.following:
		c.confirmed = true
	case said.Epoch > c.following.Epoch, c.following.Active == "", l.name == c.following.Active, c.turned() && l.name == said.Active:
		c.following, c.confirmed, c.wanted = said, true, 0
		c.hurryAll()
	}
}

// setKeys ends the sessions, which rest on signatures by the old keys.
func (c *course) setKeys(ring []keys.NodeKey) {
	if slices.EqualFunc(ring, c.keys, keys.NodeKey.Equal) {
		return
	}
	c.keys = ring
	for _, l := range c.links {
		l.offer = protocol.PublicKey{}
	}
}

// newBackOff returns jittered pauses that start near first and never pass longest.
func newBackOff(first, longest time.Duration) *backoff.ExponentialBackOff {
	b := backoff.NewExponentialBackOff()
	b.InitialInterval = first
	b.MaxInterval = time.Duration(float64(longest) / (1 + b.RandomizationFactor))
	return b
}
