package fleet

import (
	"slices"
	"time"

	"golang.org/x/time/rate"

	"github.com/regent/regent/internal/fleet/protocol"
)

const (
	// grace is how long a node that is known only from the file or from another
	// supervisor counts as heard. It outlasts the nodes' longest backoff, so
	// that a restart does not take a nodes group down.
	grace = protocol.MaxBackoff + 3*time.Second
	// maxRecords leaves room to remember as many forgotten nodes as known ones.
	maxRecords = 2 * protocol.MaxNodes
)

// contact says whether this supervisor and a node hear each other.
type contact uint8

const (
	unheard  contact = iota
	presumed         // not heard yet, and within grace
	heard            // its heartbeats arrive and say that the answers do too
)

// node is one name in the registry.
type node struct {
	name string
	// revision counts how often the name was registered or forgotten, so it is odd
	// while the node is known. Between supervisors the higher one wins.
	revision uint64
	contact  contact
	// deadline is when contact ends unless a heartbeat comes.
	deadline time.Time
	// activeSays is, on a standby, the state that the active of table.activeSaysEpoch
	// last gave the node.
	activeSays protocol.State

	// The rest is zero until the node speaks to this run of the supervisor.
	last        protocol.Heartbeat
	lastAt      time.Time
	heardSince  time.Time // when contact last became heard
	route       route
	session     protocol.Session
	budget      *rate.Limiter
	rateRefused time.Time // when it was last told that it sends too much
}

func (n *node) known() bool { return n.revision%2 == 1 }

// table holds what a supervisor knows of the nodes, and makes every decision
// about them. It has no clock, socket or lock.
type table struct {
	self  string
	nodes map[string]*node
	known int
	// order caches the known nodes by name.
	order           []*node
	activeSaysEpoch uint64
	// watching says that some node may have a deadline running.
	watching bool
	changes  changes
}

// changes is what has happened to the table since the last takeChanges.
type changes struct {
	registry           bool // a name was registered or forgotten
	states             bool // some node's state may have changed
	joined, back, lost []string
	unreachable        []string // supervisors
}

func newTable(self string) *table { return &table{self: self, nodes: make(map[string]*node)} }

func (t *table) takeChanges() changes {
	taken := t.changes
	t.changes = changes{}
	return taken
}

// decision is what is to be done with a heartbeat.
type decision uint8

const (
	take           decision = iota
	takeNewSession          // take it, and begin a new session
	dropRepeated            // an earlier or repeated heartbeat of the present incarnation
	refuseFull
	refuseInUse
	refuseOutdated
)

// decide says what to do with a heartbeat, and changes nothing.
func (t *table) decide(b protocol.Heartbeat) decision {
	n := t.nodes[b.Node]
	same := n != nil && n.budget != nil && n.last.Key == b.Key
	switch {
	case same && b.Seq <= n.last.Seq:
		return dropRepeated
	case (n == nil || !n.known()) && t.known >= protocol.MaxNodes:
		return refuseFull
	case same:
		return take
	case n == nil || b.Incarnation > n.last.Incarnation:
		return takeNewSession
	case n.contact == heard:
		return refuseInUse
	}
	return refuseOutdated
}

// begin gives a node a new session, in place of any that it had.
func (t *table) begin(name string, session protocol.Session) *node {
	n := t.entry(name)
	n.session, n.budget = session, rate.NewLimiter(protocol.MaxRate, protocol.MaxRate)
	return n
}

// entry returns the node of that name, adding it as one that is not known.
func (t *table) entry(name string) *node {
	if t.nodes[name] == nil {
		t.makeRoom()
		t.nodes[name] = &node{name: name}
	}
	return t.nodes[name]
}

// makeRoom lets go of a forgotten name if the table is full.
func (t *table) makeRoom() {
	for name, n := range t.nodes {
		if len(t.nodes) < maxRecords {
			return
		}
		if !n.known() {
			delete(t.nodes, name)
		}
	}
}

// accept takes a heartbeat that decide has let through.
func (t *table) accept(now time.Time, n *node, b protocol.Heartbeat, from route) {
	if !n.known() {
		t.setRevision(n, n.revision+1)
		t.changes.joined = append(t.changes.joined, n.name)
		n.contact = presumed
	}
	if b.Epoch != n.last.Epoch {
		t.changes.states = true
	}
	if n.contact != heard {
		n.heardSince = now
	}
	n.last, n.lastAt, n.route = b, now, from
	if slices.Contains(b.Hears, t.self) {
		n.deadline = now.Add(b.Interval() + protocol.AnswerTimeout)
		t.setContact(n, heard)
	} else {
		t.setContact(n, unheard)
	}
}

func (t *table) setRevision(n *node, revision uint64) {
	if n.known() {
		t.known--
	}
	if n.revision = revision; n.known() {
		t.known++
	} else {
		n.contact = unheard
	}
	t.order = nil
	t.changes.registry, t.changes.states = true, true
}

func (t *table) setContact(n *node, c contact) {
	switch {
	case c == n.contact:
		return
	case c == unheard:
		t.changes.lost = append(t.changes.lost, n.name)
	case c == heard && n.contact == unheard:
		t.changes.back = append(t.changes.back, n.name)
	}
	n.contact, t.changes.states = c, true
	t.watching = t.watching || c != unheard
}

// expire ends contact with the nodes that are overdue. Their deadlines are put
// off by the time for which this supervisor was itself stalled.
func (t *table) expire(now time.Time, stalled time.Duration) {
	t.watching = false
	for _, n := range t.sorted() {
		if n.contact == unheard {
			continue
		}
		if n.deadline = n.deadline.Add(stalled); now.After(n.deadline) {
			t.setContact(n, unheard)
		} else {
			t.watching = true
		}
	}
}

// awaited returns the nodes in contact that have acknowledged no notice whose Seq
// is firstSeq or later.
func (t *table) awaited(firstSeq uint64) []*node {
	var awaited []*node
	for _, n := range t.sorted() {
		if n.contact == heard && n.last.Ack < firstSeq {
			awaited = append(awaited, n)
		}
	}
	return awaited
}
