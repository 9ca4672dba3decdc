package monitor

import (
	"context"
	"fmt"
	"slices"
	"time"
)

// retryDelay is how soon a failed direct read is repeated if nobody polls.
const retryDelay = time.Second

// A plan is what the watched links need from the kernel, given where they were
// last found. It changes only when one appears, goes or is replaced.
type plan struct {
	// queries holds the links' parents and then the links. A VLAN loses
	// carrier only when the kernel gets round to its parent's event, and
	// recent kernels do so at once for a link that is read.
	queries []query
	parents []int
	indexes []int
	absent  []string
}

func planFor(links []*link) *plan {
	p := &plan{}
	for _, l := range links {
		if l.parent != 0 && !slices.Contains(p.parents, l.parent) {
			p.parents, p.queries = append(p.parents, l.parent), append(p.queries, query{index: l.parent})
		}
	}
	for _, l := range links {
		p.queries = append(p.queries, query{name: l.name})
		if l.status == Absent {
			p.absent = append(p.absent, l.name)
		} else {
			p.indexes = append(p.indexes, l.index)
		}
	}
	return p
}

// Poll asks for a direct read of the watched links, and returns at once. Call
// it or [Monitor.Glance] often: the kernel may hold back the event of a physical
// card's carrier loss for a second, while a direct read shows it.
func (m *Monitor) Poll() {
	select {
	case m.polls <- struct{}{}:
	default:
	}
}

// servePolls reads the links whenever it is asked to.
func (m *Monitor) servePolls(ctx context.Context) {
	var retry <-chan time.Time
	for {
		select {
		case <-ctx.Done():
			return
		case <-m.polls:
		case <-retry:
		}
		retry = nil
		if m.ReadLinks() != nil { // Problems has the error.
			retry = time.After(retryDelay)
		}
	}
}

// ReadLinks reads the watched links from the kernel, so that the snapshot is
// current on return. It takes a few microseconds a link, but waits while
// another process is changing the kernel's network settings. After an error
// the last known state stands.
func (m *Monitor) ReadLinks() error {
	m.reading.Lock()
	defer m.reading.Unlock()
	if m.reader == nil {
		return errStopped
	}
	err := m.readLinks()
	if err == nil {
		m.trouble.Store(nil)
		return nil
	}
	trouble := fmt.Sprintf("The state of the links may be out of date: %v.", err)
	if m.trouble.Swap(&trouble) == nil {
		m.log.Error(trouble, "event", "link")
	}
	return err
}

// readLinks does not hold m.mu while it asks the kernel, so events never wait for it.
func (m *Monitor) readLinks() error {
	m.mu.Lock()
	if m.plan == nil {
		m.plan = planFor(m.links)
	}
	current := m.plan
	m.seen = m.seen[:0]
	for _, l := range m.links {
		m.seen = append(m.seen, l.events)
	}
	m.mu.Unlock()

	// The filter is set before the read, so that no change falls between them.
	if m.admitted != current {
		if err := m.events.admit(current.indexes, current.absent); err != nil {
			return err
		}
		m.counters.follow(slices.Concat(current.parents, current.indexes), m.reader)
		m.admitted = current
	}
	readings, err := m.reader.read(m.readings[:0], current.queries)
	if err != nil {
		return err
	}
	m.readings = readings

	m.mu.Lock()
	defer m.commit()
	for i, now := range readings[len(readings)-len(m.links):] {
		if l := m.links[i]; l.events != m.seen[i] {
			m.Poll() // An event came meanwhile, and either may be the newer.
		} else if now != l.reading {
			m.update(l, now)
			m.hint(l.state())
		}
	}
	return nil
}

// handleEvent takes in one event. It makes no system call, because the kernel
// often still holds the lock that a direct read would wait for.
func (m *Monitor) handleEvent(event linkMessage) {
	m.mu.Lock()
	defer m.commit()
	for _, l := range m.links {
		named := event.goesBy(l.name)
		if l.index != event.index && !named {
			continue
		}
		if l.index != event.index || !named {
			m.Poll() // The name has come to this link, or has left it.
			continue
		}
		now := event.reading
		if event.deleted {
			now = reading{}
		}
		believe, confirm := weigh(l.reading, now)
		if believe {
			l.events++
			m.update(l, now)
		}
		if confirm {
			m.Poll()
		}
		// The event's own state, so that even a brief switch-off is heard of.
		m.hint(now.stateOf(l.name))
	}
}

// handleLostEvents assumes that anything may have happened to any link.
func (m *Monitor) handleLostEvents() {
	m.log.Debug("The kernel dropped link events; reading the links again.", "event", "link")
	m.Poll()
	m.mu.Lock()
	defer m.commit()
	for _, l := range m.links {
		m.hint(l.state())
	}
}

// update takes a link to a new reading, through any flaps that were missed.
func (m *Monitor) update(l *link, now reading) {
	if now == l.reading {
		return
	}
	if now.index != l.index || now.parent != l.parent {
		m.plan = nil
		m.Poll()
	}
	for _, step := range steps(l.reading, now) {
		old := l.state()
		l.reading = step
		if l.state() == old {
			continue
		}
		for _, g := range l.groups {
			m.changes = append(m.changes, change{iface: &InterfaceChange{Group: g.Name, Old: old, New: l.state()}})
			m.evaluate(g)
		}
	}
}
