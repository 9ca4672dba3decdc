package fleet

import (
	"slices"
	"strings"
	"time"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/fleet/protocol"
)

// sorted returns the known nodes by name.
func (t *table) sorted() []*node {
	if t.order == nil {
		t.order = make([]*node, 0, t.known)
		for _, n := range t.nodes {
			if n.known() {
				t.order = append(t.order, n)
			}
		}
		slices.SortFunc(t.order, func(a, b *node) int { return strings.Compare(a.name, b.name) })
	}
	return t.order
}

// missing names the known nodes that are not heard.
func (t *table) missing() []string {
	var names []string
	for _, n := range t.sorted() {
		if n.contact == unheard {
			names = append(names, n.name)
		}
	}
	return names
}

// state is a node's state as the active sees it or, without an active, as we do.
func (t *table) state(n *node, view View) protocol.State {
	standby := view.Active != "" && view.Active != t.self
	switch {
	case standby && t.activeSaysEpoch == view.Epoch && n.activeSays != protocol.Forgotten:
		return n.activeSays
	case standby:
		return protocol.Stale
	case n.contact == unheard:
		return protocol.Failed
	case n.contact == presumed, n.last.Epoch < view.Epoch:
		return protocol.Stale
	}
	return protocol.Alive
}

func (t *table) roster(view View) protocol.Roster {
	roster := make(protocol.Roster, 0, t.known)
	for _, n := range t.sorted() {
		roster = append(roster, protocol.Entry{Name: n.name, State: t.state(n, view)})
	}
	return roster
}

// describe lists the nodes for the API. What a node says of the other
// supervisors is given only while its heartbeats arrive.
func (t *table) describe(now time.Time, view View, supervisors []string) []client.Node {
	nodes := make([]client.Node, 0, t.known)
	for _, n := range t.sorted() {
		out := client.Node{Name: n.name, State: t.state(n, view).Public()}
		age := now.Sub(n.lastAt)
		if !n.lastAt.IsZero() {
			out.Age = new(client.Seconds(age.Seconds()))
		}
		current := age <= protocol.MaxBackoff+protocol.AnswerTimeout && (n.contact == heard || slices.Contains(n.last.Misses, t.self))
		for _, name := range supervisors {
			hears := slices.Contains(n.last.Hears, name)
			if name == t.self {
				out.Reach = append(out.Reach, client.Reach{Supervisor: name, Heard: n.contact == heard})
			} else if current && (hears || slices.Contains(n.last.Misses, name)) {
				out.Reach = append(out.Reach, client.Reach{Supervisor: name, Heard: hears})
			}
		}
		nodes = append(nodes, out)
	}
	return nodes
}
