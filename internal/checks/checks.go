// Package checks runs the service checks that say whether a supervisor is
// healthy: commands, HTTP requests, TCP connections, systemd units and processes.
package checks

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"sync"
)

// Config configures a [Runner].
type Config struct {
	Checks []Check
	// Logger hears when a check starts to fail or passes again. Nil discards.
	Logger *slog.Logger
	// OnChange, if set, is called when a result has changed the snapshot. It
	// must not block.
	OnChange func()
	// UnitActive serves the checks of units.
	UnitActive UnitActive
}

// State is the state of one check.
type State struct {
	Name string
	// Passing is true for an active-only check that is not running.
	Passing    bool
	ActiveOnly bool
	Running    bool
	// Pending says that the check has no first result yet. Passing is then false.
	Pending bool
	// Detail says why the check fails, on one line that is safe to print. It
	// is empty while the check passes.
	Detail string
}

// A Runner runs checks, each at its own pace and never two runs of one at
// once. Its methods are safe for concurrent use, and only Run and Verify block.
type Runner struct {
	log        *slog.Logger
	onChange   func()
	unitActive UnitActive
	ready      chan struct{}
	workers    sync.WaitGroup

	mu      sync.Mutex
	ctx     context.Context // Run's, while it runs
	active  bool
	entries []*entry
	isReady bool
}

// An entry is a configured check. The runner's lock guards it.
type entry struct {
	Check
	verdict
	worker *worker         // nil while the check is not running
	idle   <-chan struct{} // closed when the last worker has ended; nil if there was none
}

// New returns a Runner for a supervisor that is not active. The first result
// of each check is taken as it is, without waiting for Fall or Rise.
func New(cfg Config) *Runner {
	r := &Runner{log: cfg.Logger, onChange: cfg.OnChange, unitActive: cfg.UnitActive, ready: make(chan struct{})}
	if r.log == nil {
		r.log = slog.New(slog.DiscardHandler)
	}
	for _, c := range cfg.Checks {
		e := &entry{Check: c.withDefaults(), verdict: unsettled}
		if c.ActiveOnly {
			e.verdict = presumedPassing
		}
		r.entries = append(r.entries, e)
	}
	return r
}

// Run runs the checks until ctx ends, ends those under way, and returns nil.
func (r *Runner) Run(ctx context.Context) error {
	r.change(func() { r.ctx = ctx })
	<-ctx.Done()
	r.change(func() { r.ctx = nil })
	r.workers.Wait()
	return nil
}

// Ready is closed once every check that is not active-only has a first result.
func (r *Runner) Ready() <-chan struct{} { return r.ready }

// SetActive starts or ends the active-only checks. Each time they start, they
// count as passing until they have failed Fall times. The snapshot shows the
// change on return.
func (r *Runner) SetActive(active bool) {
	r.change(func() { r.active = active })
}

// Reconfigure replaces the checks. One that keeps its name keeps its state,
// and a new one counts as passing until it has failed Fall times.
func (r *Runner) Reconfigure(checks []Check) {
	r.change(func() {
		old := r.entries
		r.entries = nil
		for _, c := range checks {
			c = c.withDefaults()
			e := &entry{Check: c, verdict: presumedPassing}
			if i := slices.IndexFunc(old, func(e *entry) bool { return e.Name == c.Name }); i >= 0 {
				e = old[i]
				old = slices.Delete(old, i, i+1)
			}
			if !e.equal(c) {
				e.stop()
				e.Check, e.streak = c, 0
			}
			r.entries = append(r.entries, e)
		}
		for _, e := range old {
			e.stop()
		}
	})
}

// change makes a change under the lock, then starts and stops workers to match.
func (r *Runner) change(apply func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	apply()
	for _, e := range r.entries {
		dormant := e.ActiveOnly && !r.active
		if dormant {
			e.verdict = presumedPassing
		}
		if dormant || r.ctx == nil {
			e.stop()
		} else if e.worker == nil {
			r.start(e)
		}
	}
	r.noteReady()
}

func (r *Runner) noteReady() {
	if !r.isReady && r.ctx != nil && !slices.ContainsFunc(r.entries, func(e *entry) bool { return !e.settled }) {
		r.isReady = true
		close(r.ready)
	}
}

// Verify runs afresh the checks that pass and are not active-only, and returns
// when each has a result or ctx ends. A failure counts at once, so that a
// successor does not take the role over a fault that it shares but has not
// yet counted.
func (r *Runner) Verify(ctx context.Context) {
	var results []<-chan struct{}
	r.mu.Lock()
	for _, e := range r.entries {
		if e.worker != nil && e.passing && !e.ActiveOnly {
			results = append(results, e.worker.request())
		}
	}
	r.mu.Unlock()
	for _, result := range results {
		select {
		case <-result:
		case <-ctx.Done():
			return
		}
	}
}

// Snapshot returns the state of every check, in the configured order.
func (r *Runner) Snapshot() []State {
	r.mu.Lock()
	defer r.mu.Unlock()
	states := make([]State, len(r.entries))
	for i, e := range r.entries {
		states[i] = State{Name: e.Name, Passing: e.passing, ActiveOnly: e.ActiveOnly, Running: e.worker != nil, Pending: !e.settled, Detail: e.detail}
	}
	return states
}

// Problems returns a sentence for each check that fails.
func (r *Runner) Problems() []string {
	var problems []string
	for _, s := range r.Snapshot() {
		if !s.Passing {
			problems = append(problems, failing(s.Name, s.Detail))
		}
	}
	return problems
}

func failing(name, detail string) string { return fmt.Sprintf("Check %s fails: %s.", name, detail) }
