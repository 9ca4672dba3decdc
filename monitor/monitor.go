// Package monitor tells whether groups of network interfaces are up.
//
// It has three sources: the kernel's link state, probes sent through a group's
// own interfaces, and reports from outside. All three feed one reporter, with
// which a [Listener] registers for a group. The state is raw: package damping
// holds back flaps.
//
// A link is up when it is administratively up, has carrier and is not dormant.
// Links are followed by name or altname, and may appear, be renamed or be
// re-created at any time. Events can be lost or late, so a direct read is the
// authority; see [Monitor.Poll] and [Monitor.Glance].
//
// A pulled cable takes this way through the package:
//
//	events.receive    reads the kernel's event from the socket
//	handleEvent       finds the watched link, and weighs whether the event is current
//	update            stores the link's new state, and replays flaps that were missed
//	evaluate          derives the state of each group that lists the link
//	commit            publishes the snapshot, and queues the changes for listeners
//	reporter.deliver  calls each listener, on that listener's own goroutine
//
// A direct read (readLinks) joins at update. Answers to probes (tally) and
// reports from outside (Report) join at evaluate.
//
// Watching links needs no privileges. Probes need CAP_NET_RAW.
package monitor

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

var errStopped = errors.New("the monitor has stopped")

// A Monitor watches groups. Its methods are safe for concurrent use. Snapshot,
// Poll, Glance, Report, Register and Problems never wait for the kernel or a listener.
type Monitor struct {
	log         *slog.Logger
	onLinkEvent func(InterfaceState)
	events      events
	counters    *counters
	reporter    *reporter
	polls       chan struct{}
	ready       chan struct{}
	snapshot    atomic.Pointer[[]GroupState]
	trouble     atomic.Pointer[string]

	// reading is held across a direct read or a reconfiguration, and is taken
	// before mu.
	reading  sync.Mutex
	reader   *reader // nil once stopped
	admitted *plan   // what the event filter and the counters were made from
	readings []reading
	seen     []uint64 // each link's count of events when the read began

	// mu is never held across a system call. Code that changes anything under
	// it must release it with commit. Changing timing, groups or links takes
	// both locks.
	mu      sync.Mutex
	timing  timing
	groups  []*group
	links   []*link
	plan    *plan            // nil when out of date
	dirty   bool             // the snapshot is out of date
	changes []change         // not yet given to the reporter
	hints   []InterfaceState // not yet given to onLinkEvent
	news    chan struct{}    // if not nil, the next commit closes it
}

// New opens the sockets, reads the links and starts probing. The caller must
// go on to call [Monitor.Run], which alone releases all this.
func New(cfg Config) (*Monitor, error) {
	m := &Monitor{log: cfg.Logger, onLinkEvent: cfg.OnLinkEvent, polls: make(chan struct{}, 1), ready: make(chan struct{})}
	if m.log == nil {
		m.log = slog.New(slog.DiscardHandler)
	}
	m.reporter = newReporter(m.log)
	var err error
	if m.events, err = openEvents(); err != nil {
		return nil, err
	}
	if m.reader, err = openReader(); err == nil {
		m.counters = openCounters()
		if err = m.Reconfigure(cfg); err == nil {
			return m, nil
		}
		err = errors.Join(err, m.stop())
	}
	return nil, errors.Join(err, m.events.conn.Close())
}

// Run follows the kernel's events until ctx ends, and then returns nil. Call
// it once.
func (m *Monitor) Run(ctx context.Context) error {
	tasks, ctx := errgroup.WithContext(ctx)
	tasks.Go(func() error {
		err := m.events.receive(m.handleEvent, m.handleLostEvents)
		if ctx.Err() != nil {
			return nil
		}
		return fmt.Errorf("receive link events: %w", err)
	})
	tasks.Go(func() error {
		m.Verify(ctx)
		close(m.ready)
		return nil
	})
	tasks.Go(func() error {
		m.servePolls(ctx)
		return errors.Join(m.stop(), m.events.conn.Close())
	})
	return tasks.Wait()
}

func (m *Monitor) stop() error {
	m.reading.Lock()
	defer m.reading.Unlock()
	m.reporter.close()
	m.mu.Lock()
	for _, g := range m.groups {
		g.retired = true
	}
	m.commit()
	err := errors.Join(closeProbers(m.groups), m.reader.close())
	m.counters.close()
	m.reader = nil
	return err
}

// Ready is closed once Run has read the links and finished the first round of
// probes. The snapshot is then the state found at start.
func (m *Monitor) Ready() <-chan struct{} { return m.ready }

// Register has l hear the changes of the named group, which need not be
// configured yet. The present state is not repeated: register, then take a
// snapshot. A call that is under way may outlast unregister.
func (m *Monitor) Register(group string, l Listener) (unregister func()) {
	return m.reporter.register(group, l)
}

// Snapshot returns the state of every group, in the configured order. The
// result is shared and must not be modified.
func (m *Monitor) Snapshot() []GroupState { return *m.snapshot.Load() }

// Problems returns a sentence for each fault of the monitor itself.
func (m *Monitor) Problems() []string {
	if trouble := m.trouble.Load(); trouble != nil {
		return []string{*trouble}
	}
	return nil
}

// Report sets the state of an External group; detail says why it is down. The
// snapshot shows it on return. Any other group ignores it.
func (m *Monitor) Report(group string, up bool, detail string) {
	m.mu.Lock()
	defer m.commit()
	next := report{up: up, detail: detail}
	if g := findGroup(m.groups, group); g != nil && g.External && g.report != next {
		g.report = next
		m.evaluate(g)
	}
}

func findGroup(groups []*group, name string) *group {
	for _, g := range groups {
		if g.Name == name {
			return g
		}
	}
	return nil
}

// evaluate derives a group's state anew, and notes any change for its listeners.
func (m *Monitor) evaluate(g *group) {
	old := g.state
	g.evaluate()
	m.dirty = true
	if differs(old, g.state) {
		m.changes = append(m.changes, change{group: &GroupChange{Old: old, New: g.state}})
	}
	if g.prober != nil && g.state.Carrier && !old.Carrier {
		g.prober.hurry()
	}
}

// commit publishes what has changed, the snapshot first, and releases m.mu.
func (m *Monitor) commit() {
	m.publish()
	hints := m.hints
	m.hints = nil
	m.mu.Unlock()
	for _, state := range hints {
		m.onLinkEvent(state)
	}
}

// hint notes that Config.OnLinkEvent is to hear of a link at the next commit.
func (m *Monitor) hint(state InterfaceState) {
	if m.onLinkEvent != nil {
		m.hints = append(m.hints, state)
	}
}

func (m *Monitor) publish() {
	if m.news != nil {
		close(m.news)
		m.news = nil
	}
	if !m.dirty {
		return
	}
	states := make([]GroupState, len(m.groups))
	for i, g := range m.groups {
		states[i] = g.state
	}
	m.snapshot.Store(&states)
	m.reporter.publish(m.changes)
	m.dirty, m.changes = false, nil
}

// timing is the pace of all probes.
type timing struct {
	interval time.Duration
	fall     int
}

// patience is how long an answer may take and still count.
func (t timing) patience() time.Duration { return t.interval * time.Duration(t.fall) }
