package agent

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/config"
	"github.com/regent/regent/internal/driver"
	"github.com/regent/regent/internal/store"
)

// firstResultLimit is how long a start waits for the first results of probes and
// checks. A parked role's addresses are running out meanwhile, so a slower
// result is left pending.
const firstResultLimit = time.Second

// surveyLimit is how long a start waits to learn which resources run. It fits
// within the veto of `regent restart`.
const surveyLimit = 5 * time.Second

// findLeftover looks for the last agent's role, and removes its routes and addresses
// at once unless they were parked.
func (a *agent) findLeftover(parting *election.Parting) (election.Leftover, error) {
	if a.role == nil {
		return election.NothingLeft, nil
	}
	parked := parting != nil && parting.Parked
	if parked {
		if err := a.role.Addresses().AdoptOldParked(); err != nil {
			return election.PartLeft, fmt.Errorf("cannot adopt the parked virtual addresses: %w", err)
		}
	}
	all, some, err := a.role.Addresses().Present()
	if err != nil {
		a.log.Error("cannot read the virtual addresses: "+err.Error(), "event", "role")
	}
	some = some || a.role.HadStrayAddresses()
	switch {
	case parked && (all || some):
		return election.ParkedWhole, nil
	case !parked && !some && !a.role.Leftover() && !a.findsResources():
		_ = a.role.DropLeftover() // it removes no address, and has the code ready for a failover
		return election.NothingLeft, nil
	}
	_ = a.role.DropLeftover() // the release that follows tries again, and tells the peers if it fails
	return election.PartLeft, nil
}

// findsResources reports whether resources run here that no agent has started.
// Only a release makes the peers wait for their stop, and tells them if it fails.
// Where nothing would make a peer wait, it does not look: a standby stops them anyway.
func (a *agent) findsResources() bool {
	c := a.config()
	fenced := c.Takeover.Fence != nil || slices.ContainsFunc(c.Supervisors, func(m config.Member) bool { return m.Fence != nil })
	if !fenced && c.Takeover.StopWithin == 0 && c.Takeover.OnFailedStop != config.FailedStopBlock {
		return false
	}
	ctx, cancel := context.WithTimeout(a.services.ctx, surveyLimit)
	defer cancel()
	running := a.role.Resources().Survey(ctx)
	if len(running) > 0 {
		a.log.Warn("resources run here that regent has not started, so this box first releases the role: "+strings.Join(running, ", "), "event", "role")
	}
	return len(running) > 0
}

// awaitMeasurements gives probes and checks a moment for their first results.
// It reports false if the agent is to stop instead.
func (a *agent) awaitMeasurements(ctx context.Context) bool {
	if a.monitor == nil {
		return true
	}
	measured := make(chan struct{})
	go func() {
		defer close(measured)
		for _, ready := range []<-chan struct{}{a.monitor.Ready(), a.checks.Ready()} {
			select {
			case <-ready:
				a.mail.remeasure()
			case <-a.services.ctx.Done():
			}
		}
	}()
	select {
	case <-measured:
	case <-time.After(firstResultLimit):
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

// begin starts the election.
func (a *agent) begin(contents store.Contents, leftover election.Leftover) {
	cfg := a.config()
	if err := a.store.Begin(); err != nil {
		contents.Parting = nil
	}
	saved := a.store.Save(contents.Write)
	a.now, a.incarnation, a.history.elections = time.Now(), contents.Memory.Life, contents.History
	a.profiles = newProfiles(cfg, a.incarnation)
	start := election.Start{Memory: contents.Memory, Taken: contents.Taken, Parting: contents.Parting, Leftover: leftover}
	a.driver = driver.New(a.now, driverConfig(cfg), &a.box, start, contents.Answerers)
	a.machine = a.driver.Machine()
	a.onWritten(written{state: saved})
	a.log.Info(fmt.Sprintf("regent %s started as %s %s of cluster %s, in %s mode", a.options.Version, cfg.Kind(), cfg.Node, cfg.Cluster, cfg.Mode()), "event", "start")
	a.notifier.Ready()
}
