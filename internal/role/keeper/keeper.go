// Package keeper is the agent's memory of the configured resources. It knows
// which may be running and with what settings, monitors those that were started,
// and restarts one that fails as package recovery says.
//
// The guard has no keeper, and simply stops them all.
package keeper

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/regent/regent/internal/role/recovery"
	"github.com/regent/regent/internal/role/resource"
	"github.com/regent/regent/internal/sys/wake"
)

// State is how a resource stands on this box. It is on the wire and in status.
type State string

// The states.
const (
	Unknown  State = "unknown"
	Stopped  State = "stopped"
	Starting State = "starting"
	Running  State = "running"
	Stopping State = "stopping"
	Failed   State = "failed" // its last start, stop or monitor did
)

// Status is what people are told of a resource.
type Status struct {
	Name  string
	State State
	// LastError stays when the resource has recovered.
	LastError   string
	LastErrorAt time.Time
	// Failures counts the times that it became Failed, and Restarts those in place.
	Failures, Restarts uint64
}

// Config describes a [Keeper]. None of its functions may block.
type Config struct {
	Specs []resource.Spec
	// Inherited are the resources that the last agent started and did not stop.
	// Unsettled are those that it was starting or stopping, or had failed to.
	// With Leftover, it may also have begun to start any other.
	Inherited, Unsettled []resource.Spec
	Leftover             bool
	Logger               *slog.Logger

	// InTurn has a job run where starts and stops run, one at a time. The channel
	// is closed when the job is over, or refused.
	InTurn func(job func()) <-chan struct{}
	// Lost tells whether the guard has taken the role away.
	Lost func() bool
	// Changed is called when [Keeper.Failure] has changed.
	Changed func()
	// Recovered is called in turn, when a resource that failed to start is found running.
	Recovered func(resource.Name)
	// Remember is told what a successor of this agent would inherit.
	Remember func(started, unsettled []resource.Spec)
}

// A Keeper is safe for concurrent use, but the resources that it returns must be
// started and stopped one at a time.
type Keeper struct {
	cfg    Config
	vetoed atomic.Bool
	lifted wake.Broadcast

	mu      sync.Mutex
	specs   []resource.Spec
	entries []*entry
}

// entry is one resource. The keeper's lock guards it.
type entry struct {
	Status
	spec    resource.Spec // with which it was last started
	mayRun  bool          // a start was tried, and no stop has succeeded since
	started bool          // that start succeeded, and no stop has been tried
	stuck   bool          // its last stop failed
	notedAt uint64        // Failures, as of LastError

	term    context.Context // of its last start; its end excuses any failure
	record  recovery.Record
	failure string // why it counts like a failed check
	problem string // what else an operator should know
	unwatch func() // ends its monitors, and waits for the last
}

// New returns a keeper that restarts nothing until [Keeper.SetVetoed] allows it.
func New(cfg Config) *Keeper {
	k := &Keeper{cfg: cfg, specs: cfg.Specs}
	k.vetoed.Store(true)
	for _, spec := range cfg.Inherited {
		e := k.entry(spec)
		e.mayRun, e.started = true, true
	}
	for _, spec := range cfg.Unsettled {
		k.entry(spec).mayRun = true
	}
	for _, spec := range cfg.Specs {
		e := k.entry(spec)
		e.mayRun = e.mayRun || cfg.Leftover
	}
	return k
}

func (k *Keeper) find(name resource.Name) *entry {
	if i := slices.IndexFunc(k.entries, func(e *entry) bool { return e.spec.ResourceName() == name }); i >= 0 {
		return k.entries[i]
	}
	return nil
}

// entry returns the entry of that name, which is new if need be.
func (k *Keeper) entry(spec resource.Spec) *entry {
	k.mu.Lock()
	defer k.mu.Unlock()
	e := k.find(spec.ResourceName())
	if e == nil {
		e = &entry{Status: Status{Name: spec.Name, State: Unknown}, spec: spec, term: context.Background(), unwatch: func() {}}
		k.entries = append(k.entries, e)
	}
	return e
}

// read returns a copy of an entry.
func (k *Keeper) read(e *entry) entry {
	k.mu.Lock()
	defer k.mu.Unlock()
	return *e
}

// update changes an entry, and tells those who must know.
func (k *Keeper) update(e *entry, change func()) {
	k.mu.Lock()
	defer k.mu.Unlock()
	old := *e
	change()
	if e.failure != old.failure {
		k.cfg.Changed()
	}
	if e.started != old.started || e.mayRun != old.mayRun || !e.spec.Equal(old.spec) {
		var started, unsettled []resource.Spec
		for _, e := range k.entries {
			if e.started {
				started = append(started, e.spec)
			} else if e.mayRun {
				unsettled = append(unsettled, e.spec)
			}
		}
		k.cfg.Remember(started, unsettled)
	}
}

// fail notes a failed action, unless it was only interrupted.
func (e *entry) fail(err error) {
	if errors.Is(err, context.Canceled) {
		e.State = Unknown
		return
	}
	if e.State != Failed {
		e.Failures++
	}
	e.State = Failed
	e.note(err)
}

func (e *entry) note(err error) {
	// An error that repeats itself is no news, and would be sent to every peer.
	if text := err.Error(); text != e.LastError || e.Failures != e.notedAt {
		e.LastError, e.LastErrorAt, e.notedAt = text, time.Now(), e.Failures
	}
}

// Configure replaces the configured resources. It starts and stops nothing.
func (k *Keeper) Configure(specs []resource.Spec) {
	for _, spec := range specs {
		k.entry(spec)
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.specs = specs; slices.ContainsFunc(k.entries, func(e *entry) bool { return e.failure != "" }) {
		k.cfg.Changed() // A failure no longer counts once its resource is removed.
	}
}

func (k *Keeper) configured(e *entry) bool {
	return slices.ContainsFunc(k.specs, func(s resource.Spec) bool { return s.Name == e.Name })
}

// SetVetoed says whether a veto is held, under which nothing is restarted.
func (k *Keeper) SetVetoed(vetoed bool) {
	if k.vetoed.Swap(vetoed) && !vetoed {
		k.lifted.Raise()
	}
}

// Strays returns the resources that may be running and are no longer configured.
func (k *Keeper) Strays() (specs []resource.Spec) {
	k.mu.Lock()
	defer k.mu.Unlock()
	for _, e := range k.entries {
		if e.mayRun && !k.configured(e) {
			specs = append(specs, e.spec)
		}
	}
	return specs
}

// Due reports whether a reload has to see to a configured resource: its settings
// have changed, or it has failed and may be tried again.
func (k *Keeper) Due(name resource.Name) bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	i := slices.IndexFunc(k.specs, func(s resource.Spec) bool { return s.ResourceName() == name })
	if i < 0 {
		return false
	}
	e := k.find(name)
	return !e.spec.Equal(k.specs[i]) || (e.State == Failed || e.problem != "") && !k.vetoed.Load()
}

// Failure says which resources fail although they were restarted, or is empty.
func (k *Keeper) Failure() string {
	return strings.Join(k.collect(func(e *entry) string { return e.failure }), "; ")
}

// Problems lists what is wrong, beyond [Keeper.Failure] and failed starts and stops.
func (k *Keeper) Problems() []string { return k.collect(func(e *entry) string { return e.problem }) }

func (k *Keeper) collect(text func(*entry) string) (all []string) {
	k.mu.Lock()
	defer k.mu.Unlock()
	for _, e := range k.entries {
		if text(e) != "" && e.term.Err() == nil && k.configured(e) {
			all = append(all, text(e))
		}
	}
	return all
}

// Snapshot returns the configured resources in order, and then the strays.
func (k *Keeper) Snapshot() (all []Status) {
	k.mu.Lock()
	defer k.mu.Unlock()
	for _, spec := range k.specs {
		all = append(all, k.find(spec.ResourceName()).Status)
	}
	for _, e := range k.entries {
		if e.mayRun && !k.configured(e) {
			all = append(all, e.Status)
		}
	}
	return all
}

// Close ends the monitors. Nothing may be starting.
func (k *Keeper) Close() {
	k.mu.Lock()
	entries := slices.Clone(k.entries)
	k.mu.Unlock()
	for _, e := range entries {
		k.read(e).unwatch()
	}
}
