package agent

import (
	"bytes"
	"context"
	"errors"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/cluster/wire"
	"github.com/regent/regent/internal/role"
	"github.com/regent/regent/internal/role/address"
	"github.com/regent/regent/internal/role/guard"
)

// perform starts an effect. What it means for the log is left to tell.
func (a *agent) perform(e election.Effect) {
	term := role.Term{Epoch: e.Epoch, Active: a.config().Node, Reason: e.Reason}
	switch e.Action {
	case election.Inspect:
		a.expect()
		go func() {
			_ = a.monitor.ReadLinks() // the last state stands, and Problems has the error
			a.measured(func() {
				a.arrived()
				a.machine.Inspected(e.Epoch)
			})
		}()
	case election.Prepare:
		a.expect()
		a.role.Prepare(term)
	case election.Take:
		a.expect()
		a.role.Take(term, a.farewell(e.Epoch))
		a.role.Start(term)
		a.began, a.heldRole = e.Began, true
	case election.Adopt:
		a.role.Adopt(term, a.farewell(e.Epoch))
		a.role.Start(term)
		a.heldRole = true
	case election.Reappoint:
		a.role.Reappoint(term, a.farewell(e.Epoch))
		a.role.Start(term)
	case election.Drop:
		term.Active = e.Peer
		if e.Epoch == 0 {
			term.Epoch = a.machine.Standing().Last.Epoch
		}
		a.expect()
		a.checks.SetActive(false)
		a.planned, a.heldRole = e.Planned, true
		a.publishData()
		a.role.Release(term)
	case election.Announce:
		a.role.Announce()
	case election.Probe:
		a.role.Addresses().Probe()
	case election.Fence:
		term.Active = e.Peer
		a.role.Fence(e.Peer, term)
	case election.Verify:
		go a.verify(e.Ticket)
	case election.Conclude:
		a.outcomes[e.Ticket] = e.Reason
	case election.Park, election.Exit:
		a.ending = e
	case election.Confirm:
	}
}

// measured passes an answer on, together with the measurements behind it.
func (a *agent) measured(answer func()) {
	a.mail.post(func() {
		a.observe()
		answer()
	})
}

// farewell seals what the guard is to say if it has to end this term.
func (a *agent) farewell(epoch uint64) guard.Farewell {
	message := &wire.Message{Farewell: &election.Farewell{From: a.config().Node, Life: a.life, Epoch: epoch}}
	packet, to, err := a.transport.Prepare(message)
	if err != nil {
		a.log.Error("the guard will not be able to tell the peers: "+err.Error(), "event", "role")
	}
	return guard.Farewell{Clean: packet, Failed: packet, To: to}
}

// onRole takes the result of a step of the role.
func (a *agent) onRole(e role.Event) {
	switch e.Kind {
	case role.Prepared:
		a.arrived()
		a.machine.Prepared(e.Epoch, e.Err)
	case role.Taken:
		a.arrived()
		a.onTaken(e)
	case role.Started:
		if s := a.machine.Standing(); s.Phase == election.Active && s.Epoch == e.Epoch {
			a.checks.SetActive(true)
			a.observe()
		}
	case role.Dropped:
		if e.Err != nil {
			a.log.Error("cannot remove the virtual addresses, which will expire: "+e.Err.Error(), "event", "role", "epoch", e.Epoch)
		}
	case role.Released:
		a.onReleased()
	case role.Answered:
		if a.mayBePeer(e.MAC) {
			a.machine.Answered()
		}
	case role.Cleaned, role.StartFailureChanged:
		a.observe()
	case role.Fenced:
		a.machine.Fenced(a.now, e.Err == nil)
	}
}

func (a *agent) onTaken(e role.Event) {
	switch {
	case e.Err == nil:
		a.machine.Placed(e.Epoch)
		if !a.began.IsZero() {
			a.chronicle.handedOver(a.now.Sub(a.began))
		}
	case errors.Is(e.Err, guard.ErrTripped), errors.Is(e.Err, address.ErrLapsed):
		a.machine.Lost(e.Epoch, nil)
	case !errors.Is(e.Err, role.ErrCancelled):
		a.machine.Lost(e.Epoch, e.Err)
	}
	a.began = time.Time{}
}

// onReleased passes the release on. In a planned handover the data must be
// final first: writes under way have ended, and the file is as on_standby left it.
func (a *agent) onReleased() {
	released := func() {
		a.arrived()
		a.machine.Released(a.now)
	}
	if !a.planned || a.freshness == nil && a.replica.Settled() {
		a.observe()
		released()
		return
	}
	go func() {
		ctx, cancel := context.WithTimeout(a.crew.ctx, a.config().Freshness.CatchUp)
		defer cancel()
		for !a.replica.Settled() && ctx.Err() == nil {
			time.Sleep(time.Millisecond)
		}
		if a.freshness != nil {
			a.freshness.Refresh()
		}
		a.measured(released)
	}()
}

// mayBePeer reports whether an answer to the address check counts: it does if
// it comes from a peer's MAC, or if some peer's are not known.
func (a *agent) mayBePeer(mac net.HardwareAddr) bool {
	cfg := a.config()
	for _, s := range cfg.Supervisors {
		if s.Name == cfg.Node {
			continue
		}
		known := a.gossip.peers[s.Name].profile.MACs
		if len(known) == 0 || slices.ContainsFunc(known, func(m []byte) bool { return bytes.Equal(m, mac) }) {
			return true
		}
	}
	return false
}

// verify measures afresh all that the active may have lost along with us.
func (a *agent) verify(ticket election.Ticket) {
	ctx := a.crew.ctx
	var wg sync.WaitGroup
	wg.Go(func() { a.monitor.Verify(ctx) })
	wg.Go(func() { a.checks.Verify(ctx) })
	if a.fleet != nil && slices.ContainsFunc(a.config().Required, isNodesGroup) {
		wg.Go(func() { _ = a.fleet.Verify(ctx) }) // it fails only as the agent stops
	}
	wg.Wait()
	a.mail.post(a.reportReach)
	a.measured(func() { a.machine.Verified(ticket) })
}
