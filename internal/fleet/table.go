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

// contact is how this supervisor stands with a node.
type contact uint8

const (
	unheard  contact = iota
	presumed         // not heard yet, and within grace
	heard            // its beats arrive and say that the answers do too
)

// node is one name on the register.
type node struct {
	name string
	// turn counts how often the name was registered or forgotten, so it is odd
	// while the node is known. Between supervisors the higher one wins.
	turn    uint64
	contact contact
	// deadline is when contact ends unless a beat comes.
	deadline time.Time
	// verdict is what the active of table.verdictEpoch last said, on a standby.
	verdict protocol.State

	// The rest is zero until the node speaks to this run of the supervisor.
	last       protocol.Beat
	lastAt     time.Time
	heardSince time.Time // when contact last became heard
	route      route
	session    protocol.Session
	budget     *rate.Limiter
	scolded    time.Time
}

func (n *node) known() bool { return n.turn%2 == 1 }

// table holds what a supervisor knows of the nodes, and makes every decision
// about them. It has no clock, socket or lock.
type table struct {
	self  string
	nodes map[string]*node
	known int
	// order caches the known nodes by name.
	order        []*node
	verdictEpoch uint64
	// watching says that some node may have a deadline running.
	watching bool
	news     news
}

// news is what has happened since it was last taken.
type news struct {
	register, states   bool
	joined, back, lost []string
	unreachable        []string // supervisors
}

func newTable(self string) *table { return &table{self: self, nodes: make(map[string]*node)} }

func (t *table) takeNews() news {
	taken := t.news
	t.news = news{}
	return taken
}

// judgement is what is to be done with a beat.
type judgement uint8

const (
	take         judgement = iota
	takeAfresh             // it begins a session
	dropRepeated           // an earlier or repeated beat of the present generation
	refuseFull
	refuseInUse
	refuseOutdated
)

// judge changes nothing.
func (t *table) judge(b protocol.Beat) judgement {
	n := t.nodes[b.Node]
	same := n != nil && n.budget != nil && n.last.Key == b.Key
	switch {
	case same && b.Seq <= n.last.Seq:
		return dropRepeated
	case (n == nil || !n.known()) && t.known >= protocol.MaxNodes:
		return refuseFull
	case same:
		return take
	case n == nil || b.Generation > n.last.Generation:
		return takeAfresh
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

// accept takes a beat that judge has let through.
func (t *table) accept(now time.Time, n *node, b protocol.Beat, from route) {
	if !n.known() {
		t.setTurn(n, n.turn+1)
		t.news.joined = append(t.news.joined, n.name)
		n.contact = presumed
	}
	if b.Epoch != n.last.Epoch {
		t.news.states = true
	}
	if n.contact != heard {
		n.heardSince = now
	}
	n.last, n.lastAt, n.route = b, now, from
	if slices.Contains(b.Hears, t.self) {
		n.deadline = now.Add(b.Interval() + protocol.Patience)
		t.setContact(n, heard)
	} else {
		t.setContact(n, unheard)
	}
}

func (t *table) setTurn(n *node, turn uint64) {
	if n.known() {
		t.known--
	}
	if n.turn = turn; n.known() {
		t.known++
	} else {
		n.contact = unheard
	}
	t.order = nil
	t.news.register, t.news.states = true, true
}

func (t *table) setContact(n *node, c contact) {
	switch {
	case c == n.contact:
		return
	case c == unheard:
		t.news.lost = append(t.news.lost, n.name)
	case c == heard && n.contact == unheard:
		t.news.back = append(t.news.back, n.name)
	}
	n.contact, t.news.states = c, true
	t.watching = t.watching || c != unheard
}

// expire ends contact with the nodes that are overdue. The time for which this
// supervisor was itself stalled is not held against them.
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

// owing returns the nodes in contact that have not answered a notice from mark on.
func (t *table) owing(mark uint64) []*node {
	var owing []*node
	for _, n := range t.sorted() {
		if n.contact == heard && n.last.Ack < mark {
			owing = append(owing, n)
		}
	}
	return owing
}
